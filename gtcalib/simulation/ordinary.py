"""Ordinary rigs: consumer sensors and a printed board, each with flaws of the usual size."""

from dataclasses import replace
from typing import Any

import numpy as np

from gtcalib_factors import ImuCalibration, Lens
from gtcalib_factors.arrays import Floats

from .lenses import unproject
from .scenario import Scenario, Shutter

# The sigmas with which the flaws are drawn.
_BEND_M = (1e-3, 1e-3, 5e-4)  # Two sags and a twist.
_STRETCH = 0.002
_IMU_SCALE, _IMU_SKEW_RAD, _GYROSCOPE_TURN_RAD = 0.007, 0.004, 0.002
_FOCAL_SHARE, _CENTRE_PX = 0.003, 1.0
_GYROSCOPE_WALK, _ACCELEROMETER_WALK = 2e-5, 5e-4
# And the ranges from which the rest are.
_DELAY_S = (0.0, 1.5e-3)
_READOUT_S, _ROLLING_SHARE = (0.010, 0.029), 0.25
_RAY_STEP_PX = 16  # Of the grid on which two lenses are compared.


def _nearest_rotation(matrix: Floats) -> Floats:
    left, _, right = np.linalg.svd(matrix)
    return left @ right


def _stale(lens: Lens, random: np.random.Generator) -> Lens:
    *leading, fu, fv, pu, pv = lens.intrinsics
    zoom, (du, dv) = 1 + random.normal(0, _FOCAL_SHARE), random.normal(0, _CENTRE_PX, 2)
    return replace(lens, intrinsics=(*leading, zoom * fu, zoom * fv, pu + du, pv + dv))


def _crooked(imu: ImuCalibration, random: np.random.Generator) -> ImuCalibration:
    M_a, M_g = (
        np.diag(random.normal(1, _IMU_SCALE, 3))
        + np.tril(random.normal(0, _IMU_SKEW_RAD, (3, 3)), -1)
        for _ in range(2)
    )
    turn = np.cross(np.eye(3), random.normal(0, _GYROSCOPE_TURN_RAD, 3))
    return replace(imu, M_a=M_a, M_g=M_g, C_gyro_i=_nearest_rotation(np.eye(3) + turn))


def with_ordinary_flaws(scenario: Scenario) -> Scenario:
    """The same rig and motion, with flaws that are drawn from its seed."""
    random = np.random.default_rng([scenario.conditions.seed, 7])
    conditions = replace(
        scenario.conditions,
        board_bend_m=tuple(random.normal(0, _BEND_M).tolist()),
        board_strain=(random.normal(0, _STRETCH), random.normal(0, _STRETCH), 0.0),
        accelerometer_delay_s=random.uniform(*_DELAY_S),
        bias_walk=True,
    )
    readout_s = random.uniform(*_READOUT_S) * (random.random() < _ROLLING_SHARE)
    walks: dict[str, Any] = {
        "gyroscope_random_walk": _GYROSCOPE_WALK,
        "accelerometer_random_walk": _ACCELEROMETER_WALK,
    }
    first, *further = (replace(imu, **walks) for imu in scenario.imus)
    cameras = list(enumerate(scenario.cameras))
    return replace(
        scenario,
        conditions=conditions,
        imu=first,
        further_imus=tuple(further),
        imu_truths={
            index: _crooked(scenario.imu_truths.get(index, ImuCalibration()), random)
            for index in range(len(scenario.imus))
        },
        stated_lenses={index: _stale(camera.lens, random) for index, camera in cameras},
        shutters={
            index: replace(
                scenario.shutters.get(index, Shutter()), line_delay=readout_s / camera.resolution[1]
            )
            for index, camera in cameras
        },
    )


def lens_turn(scenario: Scenario, camera: int) -> Floats:
    """The 4 x 4 turn that best takes the true lens's rays onto those of the camchain's lens."""
    true, T = scenario.cameras[camera], np.eye(4)
    if stated := scenario.stated_lenses.get(camera):
        sides = (np.arange(_RAY_STEP_PX / 2 - 0.5, side, _RAY_STEP_PX) for side in true.resolution)
        pixels = np.stack(np.meshgrid(*sides), axis=-1).reshape(-1, 2)
        T[:3, :3] = _nearest_rotation(unproject(stated, pixels).T @ unproject(true.lens, pixels))
    return T


def mountings_for_raw_sensors(scenario: Scenario) -> list[Floats]:
    """Each true T_cam_imu, as a program needs it that keeps the camchain's lenses and takes the
    IMU's samples as they are. Its IMU frame is the one nearest to the gyroscope's axes."""
    imu, T_imu_raw = scenario.imu_truths.get(0, ImuCalibration()), np.eye(4)
    T_imu_raw[:3, :3] = _nearest_rotation(imu.M_g @ imu.C_gyro_i).T
    return [lens_turn(scenario, i) @ T @ T_imu_raw for i, T in enumerate(scenario.T_cam_imu)]
