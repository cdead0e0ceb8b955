"""Each fault is named, and the repair or the option that is named gives the true calibration."""

from dataclasses import replace

import numpy as np
import pytest

from gtcalib import Options, Recording
from gtcalib.jobs.imu_camera import investigate
from gtcalib.jobs.inputs import load_job
from gtcalib_factors import ImuCalibration, ImuSamples
from tests.helpers import assert_true, finding, inputs, number_after, outcome, simulate

SIMULATION = simulate()
RECORDING, *RIG = inputs(SIMULATION)
IMU = SIMULATION.imu
COUNT = len(IMU.stamp_ns)


def with_stream(take=slice(None), options=None, **changes):
    """Through a raw stream, which may hold what `ImuSamples` refuses."""
    job = load_job(RECORDING, *RIG, Options(**options or {}), None)
    stream = replace(job.recordings[0].imus[0], **changes).take(take)
    conclusion = investigate(replace(job, recordings=(replace(job.recordings[0], imus=(stream,)),)))
    return conclusion.calibration, conclusion.evidence.findings


def with_readings(gyro=IMU.gyro, accel=IMU.accel, **options):
    return outcome(
        Recording(RECORDING.cameras, ImuSamples(IMU.stamp_ns, gyro, accel)), *RIG, **options
    )


@pytest.mark.parametrize("shift_s", [-1_699_999_000, 3.7, -25])
def test_clock_origin(shift_s):
    result, findings = with_stream(stamp_ns=IMU.stamp_ns + round(shift_s * 1e9))
    finding(findings, "clock-origin", "warning")
    assert_true(
        result,
        simulate(timeshift_cam_imu=0.012 + shift_s, duration_s=1)
        if abs(shift_s) < 1e6
        else SIMULATION,
        ms=0.08 if abs(shift_s) < 1e6 else np.inf,
    )
    assert result.cameras[0].timeshift_cam_imu - shift_s == pytest.approx(0.012, abs=8e-5)


def test_stamps_all_zero():
    finding(
        with_stream(stamp_ns=0 * IMU.stamp_ns)[1],
        "timestamps",
        "error",
        "--perform-synchronization",
    )


ORDER = np.arange(COUNT)
REPAIRABLE = {
    "stored twice": np.repeat(ORDER, 2),
    "out of order": np.argsort(ORDER + np.random.default_rng(0).normal(0, 2, COUNT)),
    "gaps": ORDER[ORDER % 1000 < 940],
}


@pytest.mark.parametrize("fault", REPAIRABLE)
def test_certain_repairs(fault):
    result, findings = with_stream(REPAIRABLE[fault])
    finding(findings, "timestamps", "info", fault)
    assert result.verdict == "good"
    assert_true(result, SIMULATION)


def test_single_samples_lost_at_random():
    result, _ = with_stream(ORDER[np.random.default_rng(0).random(COUNT) > 0.05])
    assert_true(result, SIMULATION)


def test_nan_samples():
    gyro = IMU.gyro.copy()
    gyro[::97, 1], gyro[2000:2040] = np.nan, np.inf
    result, findings = with_stream(gyro=gyro)
    finding(findings, "timestamps", "info", "NaN")
    assert_true(result, SIMULATION)


@pytest.mark.parametrize("within_ns", [0, 20_000])
def test_bursts(within_ns):
    last = np.minimum(ORDER // 6 * 6 + 5, COUNT - 1)
    latency = np.random.default_rng(0).exponential(3e5, COUNT).astype(int)[last]
    stamp_ns = IMU.stamp_ns[last] + latency + within_ns * (ORDER - last)
    result, findings = with_stream(stamp_ns=stamp_ns)
    finding(findings, "timestamps", "warning", "bursts", "200.00 Hz")
    assert_true(result, SIMULATION)
    finding(
        with_stream(ORDER[ORDER % 1500 > 2], stamp_ns=stamp_ns)[1], "timestamps", "error", "lost"
    )


@pytest.mark.parametrize("jump_ms", [200, 2003.3])
def test_a_clock_that_jumps_back(jump_ms):
    stamp_ns = IMU.stamp_ns - round(jump_ms * 1e6) * (ORDER > 3000)
    result, findings = with_stream(stamp_ns=stamp_ns)
    finding(findings, "clock-step", "warning", "jumps back", "15.0 s")
    assert_true(result, SIMULATION)


@pytest.mark.parametrize("jump_ms", [4, 100, 1000])
def test_a_clock_that_jumps_ahead_is_never_good(jump_ms):
    _, findings = with_stream(stamp_ns=IMU.stamp_ns + jump_ms * 10**6 * (ORDER > 3000))
    assert {entry.severity for entry in findings} & {"warning", "error"}


@pytest.mark.parametrize("total_ms", [20, -20, 3])
def test_clock_drift(total_ms):
    drift_ns = np.round(np.linspace(0, total_ms * 1e6, COUNT)).astype(np.int64)
    recording = Recording(RECORDING.cameras, replace(IMU, stamp_ns=IMU.stamp_ns + drift_ns))
    message = finding(
        outcome(recording, *RIG)[1], "clock-drift", "error" if abs(total_ms) > 5 else "warning"
    )
    ppm = number_after(message, "--clock-drift")
    assert ppm == pytest.approx(total_ms / 30.2 * 1e3, rel=0.03)
    result, findings = outcome(recording, *RIG, clock_drift_ppm=ppm)
    assert result.verdict == "good", findings
    assert_true(result, SIMULATION, ms=0.3)


@pytest.mark.parametrize(
    ("sensor", "factor", "phrase"),
    [
        ("gyro", 180 / np.pi, "deg/s"),
        ("gyro", 2.0, "times too large"),
        ("gyro", np.pi / 180, "times too small"),
        ("accel", 1 / 9.80665, "as in g"),
        ("accel", 1000 / 9.80665, "as in mg"),
        ("accel", 1.1, "times too large"),
    ],
)
def test_units(sensor, factor, phrase):
    readings = {sensor: getattr(IMU, sensor) * factor}
    message = finding(with_readings(**readings)[1], "imu-units", "error", phrase)
    scale = number_after(message, f"--{sensor}-scale")
    assert scale * factor == pytest.approx(1, abs=0.01)
    assert_true(with_readings(**readings, **{f"{sensor}_scale": (1 / factor,) * 3})[0], SIMULATION)


def test_sensors_swapped():
    finding(with_readings(IMU.accel, IMU.gyro)[1], "imu-units", "error", "--swap-gyro-accel")
    assert_true(with_readings(IMU.accel, IMU.gyro, swap_gyro_accel=True)[0], SIMULATION)


def test_gravity_removed():
    finding(
        with_readings(accel=simulate(gravity=(0, 0, 0)).imu.accel)[1],
        "imu-axes",
        "error",
        "removed",
    )


@pytest.mark.parametrize(
    ("gyro", "accel", "phrase"),
    [
        (
            (-1, -1, -1),
            (1, 1, 1),
            "the whole gyroscope makes it fit the camera's motion. Correct the driver, or pass "
            "--gyro-scale -1 -1 -1.",
        ),
        ((1, 1, 1), (-1, -1, -1), "pass --accel-scale -1 -1 -1."),
        ((1, -1, 1), (1, 1, 1), "the gyroscope's y makes"),
        ((1, 1, 1), (-1, 1, 1), "the accelerometer's x makes"),
        ((1, 1, 1), (1, 1, -1), "the accelerometer's z makes"),
        ((1, -1, 1), (1, -1, 1), "left-handed"),
        ((-1, -1, 1), (1, 1, 1), "negating"),
    ],
    ids=str,
)
def test_axes_negated(gyro, accel, phrase):
    finding(with_readings(IMU.gyro * gyro, IMU.accel * accel)[1], "imu-axes", "error", phrase)


def test_axes_exchanged_in_one_sensor_are_never_good():
    result, _ = with_readings(accel=IMU.accel[:, (1, 2, 0)])
    assert result is None


@pytest.mark.parametrize(("sensor", "limit"), [("gyro", 2.0), ("accel", 11.5)])
def test_saturation(sensor, limit):
    result, findings = with_readings(**{sensor: np.clip(getattr(IMU, sensor), -limit, limit)})
    assert "left out" in next(entry for entry in findings if entry.code == "imu-saturation").message
    assert_true(result, SIMULATION)


def test_coarse_readings_are_not_taken_for_clipped():
    result, _ = with_readings(np.round(IMU.gyro / 0.004) * 0.004, np.round(IMU.accel / 0.04) * 0.04)
    assert result.findings == ()


@pytest.mark.parametrize("factor", [0.1, 10])
@pytest.mark.parametrize("key", ["gyroscope_noise_density", "accelerometer_noise_density"])
def test_noise_far_from_the_data(key, factor):
    cameras, (imu,), board = RIG
    result, findings = outcome(
        RECORDING, cameras, replace(imu, **{key: factor * getattr(imu, key)}), board
    )
    message = finding(findings, "noise-model", "warning", key)
    assert number_after(message, f"write {key}:") == pytest.approx(getattr(imu, key), rel=0.25)
    assert {entry.code for entry in result.findings} == {"noise-model"}


def test_update_rate_far_from_the_data():
    cameras, (imu,), board = RIG
    findings = outcome(RECORDING, cameras, replace(imu, update_rate=1000), board)[1]
    finding(findings, "noise-model", "warning", "update_rate: 200.0")


@pytest.mark.parametrize(("paper_model", "severity"), [(True, "warning"), (False, "info")])
def test_imu_intrinsics(paper_model, severity):
    truth = ImuCalibration(
        M_a=np.diag([1.02, 0.99, 1.0]), M_g=[[0.98, 0, 0], [0.017, 1, 0], [0, 0, 1.01]]
    )
    findings = outcome(*inputs(simulate(imu_truths={0: truth})), paper_model=paper_model)[1]
    message = finding(findings, "imu-intrinsics", severity, "--imu-models scale-misalignment")
    assert number_after(message, "errors of up to") == pytest.approx(2, abs=0.15)


def test_biases_that_drift():
    ramp = np.linspace(-1, 1, COUNT)[:, None]
    readings = IMU.gyro + 0.01 * ramp, IMU.accel + 0.3 * ramp
    finding(with_readings(*readings)[1], "bias-drift", "info", "allowed for")
    for held in ({"paper_model": True}, {"bias_model": "constant"}):
        finding(with_readings(*readings, **held)[1], "bias-drift", "warning", "random-walk")


def test_a_loose_mount_is_never_good():
    wobble = 0.1 * np.sin(np.outer(IMU.time_s, (9, 11, 13)))
    finding(with_readings(IMU.gyro + wobble)[1], "poor-fit", "warning", "rigidly")
