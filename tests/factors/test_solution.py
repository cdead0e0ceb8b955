import gtsam
import numpy as np
import pytest

from gtcalib.solving.priors import inverse_pose_map
from gtcalib_factors import CondensedFactor, Keys, Problem, Settings, Solution, optimize
from tests.helpers import calibrate, problem_of, simulate

MOUNT, SHIFT = Keys().T_imu_cam(0), Keys().timeshift(0)


def solved(problem):
    assert optimize(problem).converged
    return Solution(problem)


def sigmas(covariance):
    return np.sqrt(np.diag(covariance))


@pytest.mark.parametrize("graph", ["condensed", "per-frame"])
def test_gives_what_the_product_reports(graph):
    simulation = simulate(duration_s=6, imu_noise_scale=4)
    solution, (reported, _) = (
        solved(problem_of(simulation, graph=graph)),
        calibrate(simulation, paper_model=True).cameras,
    )
    to_camera = inverse_pose_map(reported.T_cam_imu)
    ours = sigmas(to_camera @ solution.covariance(MOUNT) @ to_camera.T)
    np.testing.assert_allclose(np.degrees(ours[:3]), reported.sigma.rotation_deg, rtol=1e-3)
    np.testing.assert_allclose(ours[3:], reported.sigma.translation_m, rtol=1e-3)
    assert sigmas(solution.covariance(MOUNT, SHIFT))[6] == pytest.approx(
        reported.sigma.timeshift_s, 1e-3
    )
    np.testing.assert_allclose(
        np.linalg.inv(solution.estimate().T_imu_cam[0]), reported.T_cam_imu, atol=1e-6
    )
    residuals = solution.residuals()
    assert residuals.cameras[0].norm_px.mean() == pytest.approx(reported.reprojection_mean_px, 1e-4)
    assert residuals.imus[0].gyro.shape == (119, 3)
    np.testing.assert_allclose(solution.noise_densities[0], (4 * 1.7e-4, 4 * 2e-3), rtol=0.35)


def test_the_pixel_residuals_are_the_noise_that_was_added():
    simulation = simulate(duration_s=6)
    errors = solved(problem_of(simulation)).residuals().cameras[1].error_px
    true = simulation.true_pixels(1)
    noise = simulation.corners(1).pixels - true[~np.isnan(true[..., 0])]
    assert np.std(errors + noise) < 0.2 * np.std(noise)


def test_marginals_differ_only_by_the_noise_that_they_assume():
    simulation = simulate(duration_s=40, corner_noise_px=0.2)

    def ratio(**options):
        problem = problem_of(simulation, **options)
        ours = solved(problem).covariance(MOUNT)
        return sigmas(
            gtsam.Marginals(problem.graph, problem.values).marginalCovariance(MOUNT)
        ) / sigmas(ours)

    assert ratio().max() > 2
    np.testing.assert_allclose(ratio(corner_sigma_px=0.2), 1, atol=0.15)


@pytest.mark.parametrize("bias_model", ["constant", "random-walk"])
def test_factors_on_states_and_on_new_variables_count(bias_model):
    """With the true noise stated, GTSAM's marginals are a reference made by other code."""
    simulation = simulate(duration_s=4)
    problem = problem_of(simulation, graph="per-frame", corner_sigma_px=0.2, bias_model=bias_model)
    alone, keys, antenna = solved(problem).covariance(MOUNT), problem.keys, gtsam.symbol("a", 0)
    T = [gtsam.Pose3(pose) for pose in simulation.motion.T_board_imu(simulation.frame_time_s())]
    tight = gtsam.noiseModel.Isotropic.Sigma
    for frame in range(0, 80, 8):
        problem.graph.add(gtsam.GPSFactor(keys.pose(frame), T[frame].translation(), tight(3, 5e-5)))
    loop = T[3].between(T[70])
    problem.graph.add(gtsam.BetweenFactorPose3(keys.pose(3), keys.pose(70), loop, tight(6, 1e-4)))
    problem.values.insert(antenna, T[5])
    problem.graph.add(
        gtsam.BetweenFactorPose3(keys.pose(5), antenna, gtsam.Pose3(), tight(6, 1e-4))
    )
    solution = solved(problem)
    marginals = gtsam.Marginals(problem.graph, problem.values)
    for key in (MOUNT, antenna, keys.pose(40)):
        expected = sigmas(marginals.marginalCovariance(key))
        np.testing.assert_allclose(sigmas(solution.covariance(key)), expected, rtol=0.2)
    assert np.trace(solution.covariance(MOUNT)[3:, 3:]) < 0.5 * np.trace(alone[3:, 3:])


def test_gtsams_elimination_and_the_chains_agree():
    problem = problem_of(simulate(duration_s=4), graph="per-frame")
    solution = solved(problem)
    joint = solution.covariance(MOUNT, problem.keys.pose(9))[:6, :6]
    np.testing.assert_allclose(joint, solution.covariance(MOUNT), atol=1e-4 * joint.max())
    problem.graph.addPriorVector(
        problem.keys.velocity(9), np.zeros(3), gtsam.noiseModel.Isotropic.Sigma(3, 1e3)
    )
    np.testing.assert_allclose(
        Solution(problem).noise_densities, solution.noise_densities, rtol=0.01
    )


def test_a_new_variable_on_the_condensed_graph_has_a_covariance():
    problem = problem_of(simulate(duration_s=4))
    problem.values.insert(7, 0.0)
    noise = gtsam.noiseModel.Isotropic.Sigma(1, 1e-4)
    problem.graph.add(gtsam.BetweenFactorDouble(SHIFT, 7, 0.5, noise))
    solution = solved(problem)
    covariance = solution.covariance(SHIFT, 7)
    assert covariance[1, 1] == pytest.approx(covariance[0, 0] + 1e-8, rel=0.01)
    with pytest.raises(ValueError, match="x3 is not that of a variable"):
        solution.covariance(problem.keys.pose(3))


def test_a_graph_of_ones_own_has_a_solution():
    start = problem_of(simulate(duration_s=6))
    factor, graph = (
        CondensedFactor(start.measurements, start.estimate()),
        gtsam.NonlinearFactorGraph(),
    )
    problem = Problem(start.measurements, start.estimate(), Settings())
    for target in (graph, problem.graph):
        target.addPriorDouble(SHIFT, 0.012, gtsam.noiseModel.Isotropic.Sigma(1, 1e-5))
    with pytest.raises(ValueError, match="no CondensedFactor"):
        Solution.of_graph(graph, factor.initial_values())
    graph.add(factor)
    result = gtsam.LevenbergMarquardtOptimizer(graph, factor.initial_values()).optimize()
    ours, expected = Solution.of_graph(graph, result), solved(problem)
    np.testing.assert_allclose(ours.estimate().T_imu_cam, expected.estimate().T_imu_cam, atol=2e-5)
    np.testing.assert_allclose(
        sigmas(ours.covariance(MOUNT, SHIFT)), sigmas(expected.covariance(MOUNT, SHIFT)), rtol=0.02
    )
