"""Faults that show in an IMU's samples alone are named, and sound samples raise no alarm."""

from dataclasses import replace

import numpy as np
import pytest

from gtcalib import CalibrationError, Options, Recording
from gtcalib.evidence import Stopped
from gtcalib.jobs.inputs import load_job
from gtcalib.jobs.repairing import repair
from gtcalib.repair.imu_readings import check_units
from gtcalib_factors import ImuSamples, geometry
from tests.helpers import assert_true, inputs, outcome, simulate

SIMULATION = simulate(duration_s=15)
RECORDING, *RIG = inputs(SIMULATION)
IMU = SIMULATION.imu
JOB = load_job(RECORDING, *RIG, Options(), None)
ORDER = np.arange(len(IMU.stamp_ns))
MIXING = np.array([[0.3, -1.0, 0.7], [0.9, 0.2, -0.5], [-0.6, 0.8, -0.4]])


def repaired(**changes):
    """The usable samples, or None if the run stops, and the findings by code."""
    (streams,) = JOB.recordings
    streams = replace(streams, imus=(replace(streams.imus[0], **changes),))
    try:
        done = repair(replace(JOB, recordings=(streams,)))
        samples, findings = done.samples[0][0], done.job.evidence.findings
    except Stopped as stop:
        samples, findings = None, stop.evidence.findings
    return samples, {finding.code: finding for finding in findings}


def wrapped(readings, limit):
    return (readings + limit) % (2 * limit) - limit


def clipped(readings, limit, crosstalk):
    mixing = np.eye(3) + crosstalk * MIXING
    raw = readings @ np.linalg.inv(mixing).T
    return raw.clip(-limit, limit) @ mixing.T, (np.abs(raw) > limit).any(axis=1)


def rounded(readings, step):
    return np.round(readings / step) * step


def peak(key):
    return np.abs(getattr(IMU, key)).max()


@pytest.mark.parametrize("share", [0.98, 0.8, 0.5])
@pytest.mark.parametrize("key", ["gyro", "accel"])
def test_overflowing_readings_are_unwrapped(key, share):
    true = getattr(IMU, key)
    samples, findings = repaired(**{key: wrapped(true, share * peak(key))})
    assert list(findings) == ["imu-saturation"]
    beyond = (np.abs(true) > share * peak(key)).any(axis=1)
    assert findings["imu-saturation"].values["samples"] == beyond.sum()
    assert np.abs(getattr(samples, key) - true).max() < 0.01 * peak(key)
    assert samples.usable is None if beyond.mean() > 0.5 else (samples.usable == ~beyond).all()


def test_spikes_are_not_overflows_and_do_not_hide_them():
    spikes = (ORDER % 97 == 50)[:, None] & [True, False, False]
    for size in (-0.9 * peak("gyro"), 8.0):
        assert list(repaired(gyro=np.where(spikes, size, IMU.gyro))[1]) == ["imu-spikes"]
    gyro = np.where(spikes, 8.0, wrapped(IMU.gyro, 0.8 * peak("gyro")))
    samples, findings = repaired(gyro=gyro)
    assert set(findings) == {"imu-saturation", "imu-spikes"}
    assert np.allclose(samples.gyro[samples.usable], IMU.gyro[samples.usable])


@pytest.mark.parametrize("step", [1e-9, 0.002])
@pytest.mark.parametrize("crosstalk", [0, 0.01, 0.05])
@pytest.mark.parametrize(("key", "share"), [("gyro", 0.5), ("gyro", 0.85), ("accel", 0.8)])
def test_clipping_is_found_after_the_axes_were_mixed(key, share, crosstalk, step):
    readings, beyond = clipped(getattr(IMU, key), share * peak(key), crosstalk)
    samples, findings = repaired(**{key: rounded(readings, step)})
    assert list(findings) == ["imu-saturation"]
    assert samples.usable[beyond].mean() < 0.05
    assert samples.usable[~beyond].mean() > 0.98


def test_an_accelerometer_that_clips_gravity_is_not_in_another_unit():
    samples, findings = repaired(accel=IMU.accel.clip(-3, 3))
    assert samples is None
    assert [(f.code, f.severity) for f in findings.values()] == [("imu-saturation", "error")]


def test_overflow_and_clipping_give_the_true_calibration():
    gyro = wrapped(IMU.gyro, 0.8 * peak("gyro"))
    accel = clipped(IMU.accel, 0.9 * peak("accel"), 0.02)[0]
    result, _ = outcome(Recording(RECORDING.cameras, ImuSamples(IMU.stamp_ns, gyro, accel)), *RIG)
    assert {finding.code for finding in result.findings} == {"imu-saturation"}
    assert_true(result, SIMULATION)


def with_second_imu(degrees, phase_ms, every=1, bias=0.003):
    R = geometry.exp(np.radians(degrees) * np.array([0.6, 0, 0.8]))
    gyro, accel = IMU.interpolate_smoothly(IMU.time_s[::every] + phase_ms / 1e3)
    stamp_ns = np.append(IMU.stamp_ns, IMU.stamp_ns[::every] + round(phase_ms * 1e6))
    order = np.argsort(stamp_ns, kind="stable")
    return repaired(
        stamp_ns=stamp_ns[order],
        gyro=np.vstack([IMU.gyro, gyro @ R + bias])[order],
        accel=np.vstack([IMU.accel, accel @ R])[order],
    )


@pytest.mark.parametrize(
    ("degrees", "phase_ms", "every"),
    [(180, 2.5, 1), (90, 0, 1), (90, 0.1, 1), (45, 1, 4), (5, 4, 1), (1, 2, 1)],
)
def test_two_imus_on_one_topic(degrees, phase_ms, every):
    samples, findings = with_second_imu(degrees, phase_ms, every)
    assert samples is None
    assert list(findings) == ["imus-interleaved"]
    assert findings["imus-interleaved"].values["angle_deg"] == pytest.approx(degrees, rel=0.1)


def test_two_parallel_imus_are_only_suspected():
    assert with_second_imu(0, 2.5, bias=0.03)[1]["imus-interleaved"].severity == "warning"


@pytest.mark.parametrize("hz", [50, 67, 90, 99])
@pytest.mark.parametrize("amplitude", [0.05, 1.0])
def test_vibration_is_no_fault_of_the_imu(hz, amplitude):
    shaking = amplitude * np.outer(np.sin(2 * np.pi * hz * IMU.time_s + 1), [1, 0.4, -0.2])
    assert not repaired(gyro=IMU.gyro + shaking, accel=IMU.accel + 3 * shaking)[1]


@pytest.mark.parametrize(
    ("key", "instrument", "step", "severity"),
    [
        ("gyro", "gyroscope", 0.02, "info"),
        ("gyro", "gyroscope", 0.1, "warning"),
        ("accel", "accelerometer", 0.1, "info"),
        ("accel", "accelerometer", 1.0, "warning"),
    ],
)
def test_rounded_readings_are_not_held_samples(key, instrument, step, severity):
    (finding,) = repaired(**{key: rounded(getattr(IMU, key), step)})[1].values()
    assert (finding.code, finding.severity) == ("imu-quantisation", severity)
    assert finding.values["instrument"] == instrument
    assert finding.values["step"] == pytest.approx(step)


@pytest.mark.parametrize("times", [2, 5])
def test_held_samples_are_found_when_rounded_too(times):
    findings = repaired(accel=rounded(IMU.accel[ORDER // times * times], 0.1))[1]
    assert set(findings) == {"held-samples", "imu-quantisation"}
    rate_hz = findings["held-samples"].values["accelerometer"]["rate_hz"]
    assert rate_hz == pytest.approx(200 / times, rel=0.05)


def swung(g, unit=1.0):
    """A rig that is swung in circles, at a steady rate of 1 rad/s and with `g` times gravity."""
    angle = 9 * IMU.time_s
    circle = np.column_stack([np.cos(angle), np.sin(angle), 0 * angle])
    return ImuSamples(IMU.stamp_ns, circle, 9.81 * (g * circle + [0, 0, 1]) / unit)


@pytest.mark.parametrize("g", [0.5, 1.5, 3.1, 6])
def test_violent_motion_is_no_wrong_unit_and_hides_none(g):
    assert check_units("imu", swung(g), 9.81) is None
    assert check_units("imu", swung(g, 9.81), 9.81).values["unit"] == "g"


@pytest.mark.parametrize("unit", ["deg/s", "mrad/s", "mdeg/s"])
def test_the_gyroscopes_unit_is_guessed_from_its_size(unit):
    gain = {"deg/s": 57.3, "mrad/s": 1e3, "mdeg/s": 57.3e3}[unit]
    assert repaired(gyro=gain * IMU.gyro)[1]["imu-units"].values["unit"] == unit


def test_no_short_segment_has_a_wrong_unit():
    for start in range(0, len(ORDER) - 100, 100):
        part = slice(start, start + 100)
        samples = ImuSamples(IMU.stamp_ns[part], IMU.gyro[part], IMU.accel[part])
        assert check_units("imu", samples, 9.81) is None


def test_a_missing_accelerometer_stops_the_run():
    with pytest.raises(CalibrationError, match="no accelerometer"):
        check_units("imu", IMU.with_readings(IMU.gyro, 0 * IMU.accel), 9.81)
