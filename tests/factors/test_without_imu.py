"""The same Problem, optimize and Solution calibrate cameras that have no IMU."""

from dataclasses import replace

import numpy as np
import pytest

from gtcalib_factors import Problem, Settings, Solution, optimize
from tests.helpers import LENSES, pose, problem_of, simulate

FREE_LENS = Settings(refine_intrinsics=True)


def cameras_alone(simulation, lens):
    """Return the measurements without their IMU, and a guess that starts from `lens`."""
    start = problem_of(simulation)
    guess = start.estimate()
    T_cam0_cam = np.linalg.inv(guess.T_imu_cam[0]) @ guess.T_imu_cam
    T_cam0_cam[1] = T_cam0_cam[1] @ pose((0.01, 0, 0), (0.005, 0, 0)).matrix()
    guess = replace(
        guess,
        imus=(),
        lenses=(lens, lens),
        T_imu_cam=T_cam0_cam,
        T_board_imu=guess.T_board_imu @ guess.T_imu_cam[0],
    )
    return replace(start.measurements, imus=(), noises=()), guess


def test_intrinsics_and_the_baseline_are_found_and_cam0_stays_fixed():
    true = LENSES["pinhole-radtan"]
    simulation = simulate(true, duration_s=10, camera_rate_hz=5)
    start = true.with_parameters(true.parameters * 1.03)
    problem = Problem(*cameras_alone(simulation, start), FREE_LENS)
    assert optimize(problem).converged
    keys, solution = problem.keys, Solution(problem)
    assert set(problem.values.keys()) == {keys.lens(0), keys.lens(1), keys.T_imu_cam(1)}
    errors = solution.estimate().lenses[1].parameters - true.parameters
    sigmas = np.sqrt(np.diag(solution.covariance(keys.lens(1))))
    assert (np.abs(errors) < 4 * sigmas).all() and sigmas[0] < 1
    T_cn_cnm1 = np.linalg.inv(solution.estimate().T_imu_cam[1])
    np.testing.assert_allclose(T_cn_cnm1, simulation.cameras[1].T_cn_cnm1, atol=2e-3)
    assert solution.noise_densities.shape == (0, 2)


def test_a_parameter_stops_at_its_bound_and_the_rest_converge():
    # Pincushion distortion would need an omni lens with xi below 0.
    true = LENSES["pinhole-radtan"].with_parameters([400, 400, 320, 240, 0.03, 0, 0, 0])
    start = LENSES["omni-none"].with_parameters([0.1, 440, 440, 320, 240])
    simulation = simulate(true, duration_s=10, camera_rate_hz=5)
    problem = Problem(*cameras_alone(simulation, start), FREE_LENS)
    assert optimize(problem, 60).converged
    xi, focal_px = problem.values.atVector(problem.keys.lens(0))[:2]
    assert xi == pytest.approx(0, abs=1e-6) and focal_px == pytest.approx(400, rel=0.03)


def test_the_per_frame_graph_asks_for_an_imu():
    simulation = simulate(duration_s=5, camera_rate_hz=5)
    with pytest.raises(ValueError, match="needs an IMU"):
        Problem(*cameras_alone(simulation, simulation.cameras[0].lens), Settings(graph="per-frame"))
