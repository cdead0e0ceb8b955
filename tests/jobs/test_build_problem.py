from dataclasses import replace

import numpy as np
import pytest

from gtcalib import CalibrationError, Options, build_problem, calibrate_imu_camera
from gtcalib_factors import Keys, optimize
from tests.helpers import assert_close, extrinsics_of, inputs, simulate

SIMULATION = simulate(duration_s=20, corner_noise_px=0.3, imu_noise_scale=3)
RECORDING, CAMERAS, (IMU,), BOARD = inputs(SIMULATION)


@pytest.mark.parametrize(
    ("imu", "options"),
    [(IMU, Options(estimate_noise=True)), (None, Options())],
    ids=["asked", "no imu"],
)
def test_estimated_noise_weighs_the_problem_at_its_initial_guess(imu, options):
    keys = Keys(timeshift=lambda camera: 1000 + camera)
    problem = build_problem(RECORDING, CAMERAS, imu, BOARD, options, keys=keys)
    result = calibrate_imu_camera(
        RECORDING, CAMERAS, imu, BOARD, replace(options, paper_model=True)
    )
    assert problem.settings.corner_sigma_px == result.options.corner_sigma_px
    assert problem.settings.corner_sigma_px == pytest.approx(0.3, rel=0.05)
    for key in ("gyroscope_noise_density", "accelerometer_noise_density"):
        density = getattr(problem.measurements.noises[0], key)
        assert density == getattr(result.imus[0].imu, key)
        assert density == pytest.approx(3 * getattr(IMU, key), rel=0.25)

    guess = build_problem(RECORDING, CAMERAS, IMU, BOARD).estimate()
    np.testing.assert_array_equal(problem.estimate().T_imu_cam, guess.T_imu_cam)
    assert problem.values.atDouble(1000) == guess.timeshift_s[0]
    assert optimize(problem).converged
    assert_close(extrinsics_of(problem.estimate()), result.cameras, deg=1e-3, mm=0.01, ms=1e-3)


def test_noise_that_cannot_be_estimated_is_not_passed_over():
    options = Options(estimate_noise=True, max_iterations=1)
    with pytest.raises(CalibrationError, match="not-converged"):
        build_problem(RECORDING, CAMERAS, IMU, BOARD, options)


def test_a_failure_raises_only_what_stopped_the_work():
    mirrored = replace(RECORDING, imu=replace(SIMULATION.imu, gyro=-SIMULATION.imu.gyro))
    with pytest.raises(CalibrationError) as raised:
        build_problem(mirrored, CAMERAS, None, BOARD)
    assert [finding.code for finding in raised.value.findings] == ["imu-axes"]
