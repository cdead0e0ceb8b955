"""Images that contradict the gyroscope are stamped again or left out, and no others are."""

from dataclasses import replace

import numpy as np
import pytest

from gtcalib import Corners, Recording
from gtcalib_factors import ImuSamples
from tests.helpers import assert_true, inputs, outcome, simulate

SIMULATION = simulate(duration_s=15)
RECORDING, *RIG = inputs(SIMULATION)
IMU = RECORDING.imu
STAMP_NS = np.unique(np.concatenate([camera.stamp_ns for camera in RECORDING.cameras]))
FRAME = np.arange(len(STAMP_NS))
PERIOD_NS = int(np.median(np.diff(STAMP_NS)))
OWN_CODES = {"lost-frames", "outlier-images", "clock-step"}


def showing(camera, shown, stamp_ns=STAMP_NS):
    """Under the i-th stamp, the camera has the image of frame `shown[i]`."""
    rows = [np.flatnonzero(camera.stamp_ns == STAMP_NS[frame]) for frame in shown]
    stamps, rows = np.repeat(stamp_ns[: len(rows)], list(map(len, rows))), np.concatenate(rows)
    return Corners(stamps, camera.ids[rows], camera.pixels[rows])


def run(*cameras, imu=IMU, **options):
    cameras = [*cameras, *RECORDING.cameras[len(cameras) :]]
    return outcome(Recording(cameras, imu), *RIG, **options)


def own(findings):
    return [entry for entry in findings if entry.code in OWN_CODES]


@pytest.mark.parametrize(("one_in", "severity"), [(100, "info"), (10, "warning")])
def test_images_that_change_places(one_in, severity):
    shown = FRAME + (FRAME % one_in == 5) - (FRAME % one_in == 6)
    result, findings = run(showing(RECORDING.cameras[0], shown))
    (found,) = findings
    assert (found.code, found.severity) == ("outlier-images", severity)
    assert found.values["outliers_by_sensor"] == {"cam0": np.count_nonzero(shown != FRAME)}
    assert_true(result, SIMULATION)


def test_old_images_alone_in_a_run_and_at_the_ends():
    shown, bad = FRAME.copy(), np.array([0, 60, 63, 150, 151, 152, 153, 154, FRAME[-1]])
    shown[bad] = (bad - 30) % len(FRAME)
    result, findings = run(*(showing(camera, shown) for camera in RECORDING.cameras))
    (found,) = findings
    assert found.values["outliers_by_sensor"] == {"cam0": len(bad), "cam1": len(bad)}
    assert_true(result, SIMULATION)


def test_wrong_ids_move_the_pose_without_rotating_it():
    camera = RECORDING.cameras[0]
    is_bad, row = np.isin(camera.stamp_ns, STAMP_NS[[40, 41, 200]]), 4 * RIG[-1].cols
    ids = camera.ids - row * is_bad
    result, findings = run(Corners(*(x[ids >= 0] for x in (camera.stamp_ns, ids, camera.pixels))))
    assert [(entry.code, entry.values["outliers"]) for entry in findings] == [("outlier-images", 3)]
    assert_true(result, SIMULATION)


@pytest.mark.parametrize(
    ("lost", "options"),
    [
        ([[], [140]], {}),
        ([[70, 71, 200], [120]], {}),
        ([range(25, 280, 25)] * 2, {}),
        ([[70, 200]] * 2, {"frequency_hz": 10}),
    ],
    ids=["one camera", "each its own", "many", "thinned"],
)
def test_lost_frames(lost, options):
    cameras = [
        showing(c, np.delete(FRAME, i)) for c, i in zip(RECORDING.cameras, lost, strict=True)
    ]
    result, findings = run(*cameras, **options)
    assert {(entry.code, entry.severity) for entry in findings} == {("lost-frames", "warning")}
    counts = {entry.values["sensor"]: entry.values["lost"] for entry in findings}
    assert counts == {f"cam{index}": len(each) for index, each in enumerate(lost) if each}
    assert findings[-1].values["at_s"][0] == pytest.approx(lost[1][0] * PERIOD_NS / 1e9, abs=0.3)
    assert_true(result, SIMULATION, 0.06, 1.5)


def test_a_frame_lost_at_a_high_rate():
    fast = simulate(duration_s=8, camera_rate_hz=60)
    recording = fast.recording()
    stamp_ns, frame = np.unique(recording.cameras[1].stamp_ns, return_inverse=True)
    camera, kept = recording.cameras[1], frame != 250
    slipped = Corners(stamp_ns[frame - (frame > 250)][kept], camera.ids[kept], camera.pixels[kept])
    recording = replace(recording, cameras=[recording.cameras[0], slipped])
    result, findings = outcome(*inputs(fast, recording))
    assert [(entry.values["sensor"], entry.values["lost"]) for entry in own(findings)] == [
        ("cam1", 1)
    ]
    assert_true(result, fast, 0.06, 1.5)


def test_a_step_of_most_of_a_period_is_no_lost_frame():
    stamp_ns = STAMP_NS - (FRAME > 140) * round(0.8 * PERIOD_NS)
    result, findings = run(*(showing(camera, FRAME, stamp_ns) for camera in RECORDING.cameras))
    assert [entry.code for entry in own(findings)] == ["clock-step"]
    assert_true(result, SIMULATION, 0.1, 3, 0.1)


def test_an_imu_clock_that_is_set_forward_by_one_period_is_no_lost_frame():
    imu = ImuSamples(IMU.stamp_ns + (IMU.time_s > 8) * PERIOD_NS, IMU.gyro, IMU.accel)
    assert [entry.code for entry in own(run(imu=imu)[1])] == ["clock-step"]


@pytest.mark.parametrize("periods", [0.2, 1, 3])
def test_a_drift_is_neither_lost_frames_nor_a_step(periods):
    drift_ns = np.linspace(0, periods * PERIOD_NS, len(IMU.gyro)).astype(np.int64)
    _, findings = run(imu=ImuSamples(IMU.stamp_ns + drift_ns, IMU.gyro, IMU.accel))
    assert not own(findings) and any(entry.severity != "info" for entry in findings)


def test_a_fast_drift_in_slow_motion_is_no_lost_frames():
    slow = simulate(duration_s=12, speed=0.4, corner_noise_px=0.3)
    drift_ns = np.linspace(0, 4 * PERIOD_NS, len(slow.imu.gyro)).astype(np.int64)
    imu = ImuSamples(slow.imu.stamp_ns + drift_ns, slow.imu.gyro, slow.imu.accel)
    assert not own(outcome(*inputs(slow, replace(slow.recording(), imu=imu)))[1])


def test_a_row_of_steps_is_no_drift():
    long = simulate(duration_s=32)
    steps_ns = np.searchsorted([8, 16, 24], long.imu.time_s) * 5_000_000
    imu = ImuSamples(long.imu.stamp_ns + steps_ns, long.imu.gyro, long.imu.accel)
    _, findings = outcome(*inputs(long, replace(long.recording(), imu=imu)))
    assert [entry.values["step_ms"] for entry in own(findings)] == pytest.approx([5] * 3, abs=0.2)


def test_an_offset_that_wanders_is_no_step_and_is_not_good():
    wander_ns = (2e6 * np.sin(2 * np.pi * IMU.time_s / 15)).astype(np.int64)
    _, findings = run(imu=ImuSamples(IMU.stamp_ns + wander_ns, IMU.gyro, IMU.accel))
    assert not own(findings) and any(entry.severity != "info" for entry in findings)


LIMIT = 0.6 * np.abs(IMU.gyro).max()
GYRO_FAULTS = {
    "degrees": np.degrees(IMU.gyro),
    "mirrored": IMU.gyro * (1, 1, -1),
    "dead axis": IMU.gyro * (1, 1, 0),
    "wrapped": (IMU.gyro + LIMIT) % (2 * LIMIT) - LIMIT,
    "softly clipped": LIMIT * np.tanh(IMU.gyro / LIMIT),
}


@pytest.mark.parametrize("fault", GYRO_FAULTS)
def test_a_faulty_gyroscope_is_not_blamed_on_the_images(fault):
    _, findings = run(imu=replace(IMU, gyro=GYRO_FAULTS[fault]), frequency_hz=10)
    assert findings and not own(findings)
