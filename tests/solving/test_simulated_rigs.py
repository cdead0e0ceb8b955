from dataclasses import replace

import gtsam
import numpy as np
import pytest

from gtcalib import CalibrationError, Corners, Options, Recording, calibrate_imu_camera
from gtcalib.simulation.scenario import Scenario
from tests.helpers import LENSES, assert_true, calibrate, inputs, keep_corners, pose, simulate


@pytest.mark.parametrize("name", LENSES)
def test_every_lens_model_with_gross_outliers(name):
    simulation = simulate(LENSES[name], outlier_share=0.03, seed=list(LENSES).index(name))
    result = calibrate(simulation)
    assert_true(result, simulation, 0.04, 1.0, 0.08)
    conditions = simulation.scenario.conditions
    np.testing.assert_allclose(result.gyroscope_bias, conditions.gyroscope_bias, atol=3e-4)
    np.testing.assert_allclose(result.accelerometer_bias, conditions.accelerometer_bias, atol=0.01)
    np.testing.assert_allclose(result.gravity, conditions.gravity, atol=0.01)


@pytest.mark.parametrize("seed", range(12))
def test_any_mounting_board_orientation_and_offset(seed):
    random = np.random.default_rng(seed)
    turn = gtsam.Rot3(*(q := random.normal(size=4)) / np.linalg.norm(q))
    mount = gtsam.Pose3(turn, random.uniform(-0.15, 0.15, 3)).matrix()
    down = [(0, 0, -1), (0, 0, 1)][seed] if seed < 2 else random.normal(size=3)
    simulation = simulate(
        seed=seed,
        T_cam_imu=tuple(T @ mount for T in Scenario().T_cam_imu),
        gravity=tuple(9.81 * np.array(down) / np.linalg.norm(down)),
        timeshift_cam_imu=(-1.0, 1.0)[seed] if seed < 2 else random.uniform(-1, 1),
        gyroscope_bias=tuple(random.normal(0, 0.05, 3)),
        accelerometer_bias=tuple(random.normal(0, 0.3, 3)),
    )
    assert_true(calibrate(simulation), simulation)


@pytest.mark.parametrize(
    ("imu_hz", "camera_hz"), [(50, 20), (50, 60), (1000, 20), (200, 4), (400, 120)]
)
def test_rates(imu_hz, camera_hz):
    simulation = simulate(imu=replace(Scenario().imu, update_rate=imu_hz), camera_rate_hz=camera_hz)
    assert_true(calibrate(simulation), simulation, 0.04, 1.0 if imu_hz > 50 else 1.5, 0.08)


@pytest.mark.parametrize("count", [1, 4])
def test_any_number_of_cameras(count):
    first = Scenario().T_cam_imu[0]
    mounting = tuple(
        pose((0, 0.1 * i, 0.5 * i), (0.05 * i, 0, 0)).matrix() @ first for i in range(count)
    )
    simulation = simulate(LENSES["pinhole-equi"], T_cam_imu=mounting)
    assert_true(calibrate(simulation), simulation)


VIEWS = {
    "long stretches without the board": lambda camera, t, ids: t % 10 < 6.5,
    "frames of one camera only": lambda camera, t, ids: (t + 2 * camera) % 5 < 3.5,
    "no common view": lambda camera, t, ids: t % 10 // 5 == camera,
    "stretches with three corners": lambda camera, t, ids: (t % 6 < 4) | (ids < 3),
    "one row of corners at times": lambda camera, t, ids: (
        (t % 6 < 5) | ((ids < 24) & (ids % 4 < 2))
    ),
}


@pytest.mark.parametrize("view", VIEWS.values(), ids=VIEWS)
def test_the_board_comes_and_goes(view):
    simulation = simulate(duration_s=50)
    recording = keep_corners(simulation.recording(), view)
    result = calibrate(simulation, recording)
    assert_true(result, simulation)
    for camera, corners in zip(result.cameras, recording.cameras, strict=True):
        assert (camera.frames, camera.corners) == (len(set(corners.stamp_ns)), len(corners.ids))


def test_a_fixed_chain_keeps_its_baseline():
    simulation = simulate()
    recording, (first, second), imu, board = inputs(simulation)
    given = replace(second, T_cn_cnm1=pose(translation=(0.001, 0, 0)).matrix() @ second.T_cn_cnm1)
    for fixed, expected in ((True, given), (False, second)):
        options = Options(fix_camera_chain=fixed)
        a, b = calibrate_imu_camera(recording, (first, given), imu, board, options).cameras
        baseline = b.T_cam_imu @ np.linalg.inv(a.T_cam_imu)
        np.testing.assert_allclose(baseline, expected.T_cn_cnm1, atol=1e-12 if fixed else 2e-4)


def test_gravity_of_another_norm():
    simulation = simulate(gravity=(0, -3.71, 0))
    assert_true(calibrate(simulation, gravity_norm=3.71), simulation)
    assert np.linalg.norm(calibrate(simulation, gravity_norm=None).gravity) == pytest.approx(
        3.71, abs=0.005
    )


def test_from_images_in_memory():
    simulation = simulate(duration_s=10, camera_rate_hz=10)
    assert_true(calibrate(simulation, simulation.recording(images=True)), simulation)


def test_corners_in_any_order():
    simulation = simulate(duration_s=10)
    recording = simulation.recording()
    shuffled = [
        Corners(*(column[order] for column in (camera.stamp_ns, camera.ids, camera.pixels)))
        for camera in recording.cameras
        for order in [np.random.default_rng(0).permutation(len(camera.ids))]
    ]
    a, b = calibrate(simulation, Recording(shuffled, recording.imu)), calibrate(simulation)
    np.testing.assert_allclose(a.cameras[1].T_cam_imu, b.cameras[1].T_cam_imu, atol=1e-5)


def test_an_imu_from_another_recording_fails():
    simulation = simulate(duration_s=20)
    with pytest.raises(CalibrationError, match="imu-mismatch"):
        calibrate(
            simulation,
            Recording(simulation.recording().cameras, simulate(duration_s=20, seed=1).imu),
        )
