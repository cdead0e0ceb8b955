import gtsam
import numpy as np
import pytest

from gtcalib_factors import CondensedFactor, Keys, Problem, Settings, optimize
from tests.helpers import (
    assert_close,
    extrinsics_of,
    numerical_jacobian,
    problem_of,
    simulate,
    truth,
)


@pytest.mark.parametrize(
    "options", [{}, {"gravity_norm": None}, {"fix_camera_chain": True, "estimate_timeshift": False}]
)
def test_is_the_schur_complement_of_the_per_frame_graph(options):
    start = problem_of(simulate(duration_s=3, timeshift_cam_imu=0, outlier_share=0.03))
    measurements, guess = start.measurements, start.estimate()
    factor = CondensedFactor(measurements, guess, Settings(**options))
    full = Problem(measurements, guess, Settings(graph="per-frame", **options))
    ordering = gtsam.Ordering()
    for key in [*set(full.values.keys()) - set(factor.keys()), *factor.keys()]:
        ordering.push_back(key)
    A, b = factor.linearize(factor.initial_values()).jacobian()
    R = np.linalg.qr(full.graph.linearize(full.values).augmentedJacobian(ordering), mode="r")
    root, rest = R[-len(A) : -1, -len(A) : -1], R[-len(A) : -1, -1]
    scale = 1 / np.linalg.norm(root, axis=0)
    np.testing.assert_allclose(
        (A * scale).T @ (A * scale), (root * scale).T @ (root * scale), atol=1e-6
    )
    np.testing.assert_allclose(scale * (A.T @ b), scale * (root.T @ rest), atol=1e-4)
    assert factor.error(factor.initial_values()) == pytest.approx(full.graph.error(full.values))


def test_jacobian_gives_the_slope_of_the_measured_cost():
    solved = problem_of(simulate(duration_s=5))
    optimize(solved)
    factor = CondensedFactor(solved.measurements, solved.estimate())
    values = factor.initial_values()
    values.update(Keys().timeshift(0), values.atDouble(Keys().timeshift(0)) + 5e-4)
    for nudge in range(4):  # Each linearization lets the trajectory take a step.
        values.update(Keys().timeshift(0), values.atDouble(Keys().timeshift(0)) + 1e-12 * nudge)
        A, b = factor.linearize(values).jacobian()
    keys = factor.keys()
    column = sum(values.dims()[key] for key in keys[: keys.index(Keys().timeshift(0))])
    slope = numerical_jacobian(factor.error, values, [Keys().timeshift(0)], step=2e-4)[0, 0]
    assert slope == pytest.approx(-A[:, column] @ b, rel=0.02)


def test_two_recordings_are_two_factors_under_a_stock_optimizer():
    graph, values, factors = gtsam.NonlinearFactorGraph(), gtsam.Values(), []
    for seed, gravity in enumerate([(0, -9.81, 0), (0, 0, -9.81)]):
        simulation = simulate(duration_s=10, seed=seed, gravity=gravity)
        start = problem_of(simulation)
        keys = Keys().for_recording(seed)
        factors.append(CondensedFactor(start.measurements, start.estimate(), keys=keys))
        graph.add(factors[-1])
        values.insert_or_assign(factors[-1].initial_values())
    result = gtsam.LevenbergMarquardtOptimizer(graph, values).optimize()
    assert_close(extrinsics_of(factors[0].estimate(result)), truth(simulation), 0.04, 1, 0.08)
    np.testing.assert_allclose(factors[1].estimate(result).gravity, (0, 0, -9.81), atol=0.01)
    covariance = gtsam.Marginals(graph, result).marginalCovariance(Keys().T_imu_cam(0))
    assert (np.sqrt(np.diag(covariance)) < 2e-3).all()


def test_the_result_does_not_depend_on_the_threads():
    simulation, results = simulate(duration_s=45), []
    for threads in (1, 2, 5):
        problem = problem_of(simulation, threads=threads)
        optimize(problem)
        results.append(problem.estimate())
    for other in results[1:]:
        for name in ("T_imu_cam", "timeshift_s", "gravity", "T_board_imu", "velocity"):
            np.testing.assert_array_equal(getattr(other, name), getattr(results[0], name))
