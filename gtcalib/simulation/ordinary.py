"""Ordinary rigs: consumer sensors and a printed board, each with errors of a typical size."""

from dataclasses import replace
from typing import Any

import numpy as np

from gtcalib_factors import ImuCalibration, Lens
from gtcalib_factors.arrays import Floats

from .lenses import unproject
from .scenario import Scenario, Shutter

# These errors are drawn from normal distributions with the following sigmas.
_BEND_M = (1e-3, 1e-3, 5e-4)  # The bend along x, the bend along y, and the twist.
_STRAIN = 0.002
_IMU_SCALE, _IMU_SKEW_RAD, _GYROSCOPE_ROTATION_RAD = 0.007, 0.004, 0.002
_FOCAL_FRACTION, _CENTRE_PX = 0.003, 1.0
_GYROSCOPE_WALK, _ACCELEROMETER_WALK = 2e-5, 5e-4
# The accelerometer's delay and a rolling shutter's readout time are uniform in these ranges.
_DELAY_S = (0.0, 1.5e-3)
_READOUT_S, _ROLLING_PROBABILITY = (0.010, 0.029), 0.25
_RAY_STEP_PX = 16  # The spacing of the grid of pixels on which two sets of intrinsics are compared.


def _nearest_rotation(matrix: Floats) -> Floats:
    left, _, right = np.linalg.svd(matrix)
    return left @ right


def _outdated(lens: Lens, random: np.random.Generator) -> Lens:
    *leading, fu, fv, pu, pv = lens.intrinsics
    zoom, (du, dv) = 1 + random.normal(0, _FOCAL_FRACTION), random.normal(0, _CENTRE_PX, 2)
    return replace(lens, intrinsics=(*leading, zoom * fu, zoom * fv, pu + du, pv + dv))


def _with_scale_and_misalignment(
    imu: ImuCalibration, random: np.random.Generator
) -> ImuCalibration:
    M_a, M_g = (
        np.diag(random.normal(1, _IMU_SCALE, 3))
        + np.tril(random.normal(0, _IMU_SKEW_RAD, (3, 3)), -1)
        for _ in range(2)
    )
    skew = np.cross(np.eye(3), random.normal(0, _GYROSCOPE_ROTATION_RAD, 3))
    return replace(imu, M_a=M_a, M_g=M_g, C_gyro_i=_nearest_rotation(np.eye(3) + skew))


def with_ordinary_errors(scenario: Scenario) -> Scenario:
    """Add typical errors to the board, the intrinsics and the IMU, using the scenario's seed."""
    random = np.random.default_rng([scenario.conditions.seed, 7])
    conditions = replace(
        scenario.conditions,
        board_bend_m=tuple(random.normal(0, _BEND_M).tolist()),
        board_strain=(random.normal(0, _STRAIN), random.normal(0, _STRAIN), 0.0),
        accelerometer_delay_s=random.uniform(*_DELAY_S),
        bias_walk=True,
    )
    readout_s = random.uniform(*_READOUT_S) * (random.random() < _ROLLING_PROBABILITY)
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
            index: _with_scale_and_misalignment(
                scenario.imu_truths.get(index, ImuCalibration()), random
            )
            for index in range(len(scenario.imus))
        },
        stated_lenses={index: _outdated(camera.lens, random) for index, camera in cameras},
        shutters={
            index: replace(
                scenario.shutters.get(index, Shutter()), line_delay=readout_s / camera.resolution[1]
            )
            for index, camera in cameras
        },
    )


def lens_rotation(scenario: Scenario, camera: int) -> Floats:
    """Return the rotation (4 x 4) that best maps the true rays onto the camchain's rays.

    It is the part of the error in the camchain's intrinsics that the extrinsics absorb.
    """
    true, T = scenario.cameras[camera], np.eye(4)
    if stated := scenario.stated_lenses.get(camera):
        sides = (np.arange(_RAY_STEP_PX / 2 - 0.5, side, _RAY_STEP_PX) for side in true.resolution)
        pixels = np.stack(np.meshgrid(*sides), axis=-1).reshape(-1, 2)
        T[:3, :3] = _nearest_rotation(unproject(stated, pixels).T @ unproject(true.lens, pixels))
    return T


def expected_extrinsics(scenario: Scenario) -> list[Floats]:
    """Return each camera's best T_cam_imu for use with the camchain's intrinsics and a raw IMU.

    This is what a program needs if it corrects neither. Its IMU frame is the orthogonal frame
    nearest to the gyroscope's axes.
    """
    imu, T_imu_raw = scenario.imu_truths.get(0, ImuCalibration()), np.eye(4)
    T_imu_raw[:3, :3] = _nearest_rotation(imu.M_g @ imu.C_gyro_i).T
    return [lens_rotation(scenario, i) @ T @ T_imu_raw for i, T in enumerate(scenario.T_cam_imu)]
