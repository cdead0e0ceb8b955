"""--bag-from-to gives what a recording that was cut gives, whatever lies outside the window."""

from dataclasses import replace

import numpy as np
import pytest

from gtcalib import Corners, Images, Options, Recording
from gtcalib.jobs.inputs import select
from gtcalib.recording.arrays import array_streams
from gtcalib.recording.selection import crop
from gtcalib_factors import ImuSamples
from tests.helpers import inputs, keep_corners, outcome, simulate

SIMULATION = simulate(duration_s=24)
RECORDING, *RIG = inputs(SIMULATION)
WINDOW_S = (3.012, 15.012)


def inside(seconds):
    return (seconds >= WINDOW_S[0]) & (seconds <= WINDOW_S[1])


def with_faults_outside():
    """Images come in bursts, at a higher rate and with wrong ids, and the gyroscope is clipped."""
    cameras, imu = [], SIMULATION.imu
    for camera in RECORDING.cameras:
        elapsed_ns = camera.stamp_ns - camera.stamp_ns[0]
        late_ns = np.maximum(elapsed_ns - 16 * 10**9, 0)
        stamp_ns = camera.stamp_ns - (0.99 * (late_ns % 200_000_000)).astype(np.int64)
        ids = np.where(inside(elapsed_ns / 1e9), camera.ids, camera.ids ^ 1)
        cameras.append(Corners(stamp_ns, ids, camera.pixels))
    gyro = np.where(inside(imu.time_s)[:, None], imu.gyro, imu.gyro.clip(-0.5, 0.5))
    return Recording(cameras, ImuSamples(imu.stamp_ns, gyro, imu.accel))


@pytest.mark.parametrize(
    "options", [{}, {"smooth_stamps": True, "clock_drift_ppm": 5.0, "frequency_hz": 10}], ids=str
)
def test_a_window_is_a_recording_that_was_cut(options):
    imu, keep = SIMULATION.imu, inside(SIMULATION.imu.time_s)
    cut = Recording(
        keep_corners(RECORDING, lambda camera, seconds, ids: inside(seconds)).cameras,
        ImuSamples(imu.stamp_ns[keep], imu.gyro[keep], imu.accel[keep]),
    )
    expected, expected_findings = outcome(cut, *RIG, **options)
    result, findings = outcome(with_faults_outside(), *RIG, from_to_s=WINDOW_S, **options)
    assert findings == expected_findings
    for camera, reference in zip(result.cameras, expected.cameras, strict=True):
        assert np.array_equal(camera.T_cam_imu, reference.T_cam_imu)
        assert camera.timeshift_cam_imu == reference.timeshift_cam_imu


def numbered_images():
    images = [np.full((8, 8), index, np.uint8) for index in range(40)]
    camera = Images(stamp_ns=10**18 + np.arange(40) * 500_000_000, images=images)
    return array_streams(Recording([camera], SIMULATION.imu), 1)


def test_the_images_of_a_window_are_counted_from_its_start():
    streams = crop(numbered_images(), (5, 7))
    found = streams.images([np.array([True, False, False, True, True])])
    assert [(image.index, image.decode()[0, 0]) for image in found] == [(0, 10), (3, 13), (4, 14)]


def test_synchronization_reads_only_the_window():
    streams = numbered_images()
    (camera,) = streams.cameras
    own_ns = np.arange(40) * 500_000_000 + (np.arange(40) > 30) * 10**12  # This clock is set late.
    camera = replace(camera, stamp_ns=own_ns, received_ns=camera.stamp_ns)
    options = Options(synchronize=True, from_to_s=(5, 7))
    (selected,) = select(replace(streams, cameras=(camera,)), options).cameras
    assert selected.stamp_ns.tolist() == camera.received_ns[10:15].tolist()


def test_stamps_from_another_epoch_stay_in_the_window_that_they_were_stored_in():
    streams = numbered_images()
    (camera,) = streams.cameras
    stamp_ns = np.where(np.isin(np.arange(40), [2, 12, 30]), 7, camera.stamp_ns)
    (cut,) = crop(replace(streams, cameras=(replace(camera, stamp_ns=stamp_ns),)), (5, 7)).cameras
    assert cut.stamp_ns.tolist() == stamp_ns[10:15].tolist()
