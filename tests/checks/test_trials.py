"""A cause is stated only if its remedy makes the fit sound."""

from dataclasses import replace

import numpy as np
import pytest

from gtcalib import CalibrationError, Options, Recording, build_problem
from gtcalib.jobs import imu_camera, trials
from gtcalib.jobs.extracting import extract
from gtcalib.jobs.inputs import load_job
from gtcalib.jobs.repairing import repair
from scripts.programs.faults import options_of
from tests.helpers import assert_true, finding, inputs, outcome, simulate

SIMULATION = simulate()
RECORDING, *RIG = inputs(SIMULATION)
CAMERAS, IMUS, BOARD = RIG
IMU = RECORDING.imu
UNKNOWN = {"poor-fit", "inconsistent", "weak-motion", "noise-model", "not-converged"}


def with_readings(gyro=IMU.gyro, accel=IMU.accel):
    return replace(RECORDING, imu=IMU.with_readings(gyro, accel))


def doubts(findings):
    return [own for own in findings if own.severity != "info"]


def with_smaller_tags(share):
    """Each tag's corners move towards its centre, as they do in an overexposed image."""
    cameras = []
    for corners in RECORDING.cameras:
        _, tag, counts = np.unique(
            np.column_stack([corners.stamp_ns, corners.ids // 4]),
            axis=0,
            return_inverse=True,
            return_counts=True,
        )
        centres = np.column_stack([np.bincount(tag, x) / counts for x in corners.pixels.T])[tag]
        pixels, whole = corners.pixels + share * (centres - corners.pixels), counts[tag] == 4
        cameras.append(type(corners)(corners.stamp_ns[whole], corners.ids[whole], pixels[whole]))
    return Recording(cameras, IMU)


def test_tags_that_look_smaller_are_not_a_wrong_spacing_and_need_no_trial(monkeypatch):
    monkeypatch.setattr(imu_camera, "_trial", lambda job: pytest.fail("a trial was run"))
    job = load_job(with_smaller_tags(0.015), *RIG, Options(), None)
    conclusion = imu_camera.investigate(job)
    assert [own.summary for own in conclusion.evidence.hypotheses] == ["a wrong tagSpacing"]
    assert conclusion.calibration.verdict == "good"
    assert_true(conclusion.calibration, SIMULATION)


def test_a_suspicion_that_does_not_cure_the_fit_is_not_stated():
    recording = replace(with_smaller_tags(0.015), imu=with_readings(accel=IMU.accel[:, ::-1]).imu)
    assert [own.code for own in doubts(outcome(recording, *RIG)[1])] == ["imu-axes"]


def test_two_faults_are_both_named_and_their_fixes_work_together():
    recording = with_readings(gyro=2 * IMU.gyro, accel=IMU.accel[:, [1, 0, 2]])
    named = doubts(outcome(recording, *RIG)[1])
    assert [own.code for own in named] == ["imu-units", "imu-axes"]
    options = options_of([word for own in named for word in own.fix])
    result = imu_camera.calibrate_imu_camera(recording, *RIG, options)
    assert result.verdict == "good"
    assert_true(result, SIMULATION)


def test_a_cause_is_only_possible_while_another_fault_spoils_the_fit():
    garbled = IMU.accel + np.sin(7 * IMU.time_s)[:, None] * (IMU.time_s > 15)[:, None]
    first, *_ = doubts(outcome(with_readings(2 * IMU.gyro, garbled), *RIG)[1])
    assert first.code in UNKNOWN and not first.fix
    assert "imu-units" in first.values["possible_codes"]


def on_a_spring(readings, hz, damping=0.15):
    count = 2 * len(readings)
    s = 1j * np.fft.rfftfreq(count, IMU.period_s)[:, None] / hz
    spectrum = np.fft.rfft(np.vstack([readings, readings[::-1]]), axis=0)
    response = (2 * damping * s + 1) / (s * s + 2 * damping * s + 1)
    return np.fft.irfft(spectrum * response, count, axis=0)[: len(readings)]


def resampled(seconds):
    readings = np.hstack([IMU.gyro, IMU.accel])
    return np.hsplit(np.column_stack([np.interp(seconds, IMU.time_s, x) for x in readings.T]), 2)


@pytest.mark.parametrize(
    "readings",
    [
        (on_a_spring(IMU.gyro, 4), on_a_spring(IMU.accel, 4)),
        resampled(IMU.time_s + 0.006 * np.sin(0.5 * IMU.time_s)),
        (IMU.gyro * (np.abs(IMU.gyro) > 0.3), IMU.accel),
        (IMU.gyro + 0.05 * IMU.gyro * np.abs(IMU.gyro), IMU.accel),
    ],
    ids=["soft mount", "wandering clock", "dead band", "nonlinear gyroscope"],
)
def test_a_fault_without_a_remedy_blames_no_other_part(readings):
    codes = {own.code for own in doubts(outcome(with_readings(*readings), *RIG)[1])}
    assert codes and codes <= UNKNOWN


def test_building_a_graph_stops_at_a_confirmed_cause():
    with pytest.raises(CalibrationError) as raised:
        build_problem(with_readings(gyro=2 * IMU.gyro), *RIG)
    finding(raised.value.findings, "imu-units", "error", "times too large")


def test_a_long_recording_is_tested_on_segments_from_all_of_it(monkeypatch):
    monkeypatch.setattr(trials, "_SEGMENT_IMAGES", 30)
    job = load_job(with_readings(gyro=2 * IMU.gyro), *RIG, Options(), None)
    camera = trials.copy_for_trials(extract(repair(job))).recordings[0].cameras[0]
    images = np.unique(camera.corners.image)
    assert len(images) == 300 and (images[0], images[-1]) == (0, len(camera.stamp_ns) - 1)
    finding(imu_camera.investigate(job).evidence.findings, "imu-units", "error")
