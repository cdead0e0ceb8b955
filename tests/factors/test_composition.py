"""What a researcher does to the graph must hold, or raise an error that names the cause."""

import copy
import pickle
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import gtsam
import numpy as np
import pytest

from gtcalib import Options
from gtcalib.simulation.sensors import EPOCH_NS
from gtcalib_factors import (
    CondensedFactor,
    GravityChart,
    ImuCalibration,
    ImuNoise,
    ImuSamples,
    Keys,
    Preintegration,
    Problem,
    Settings,
    Solution,
    imu_factor,
    optimize,
    preintegrate,
    reprojection_factor,
)
from tests.helpers import LENSES, assert_close, calibrate, extrinsics_of, pose, problem_of, simulate

both_graphs = pytest.mark.parametrize("graph", ["condensed", "per-frame"])
MOUNT = Keys().T_imu_cam(0)
NOISE = ImuNoise(2e-3, 2e-3)
CHART = GravityChart.around([0, 0, -1])
IMU_KEYS = {"pose_keys": (1, 3), "velocity_keys": (2, 4), "bias_key": 5, "gravity_angles_key": 6}
IMAGE_KEYS = {"pose_key": 1, "velocity_key": 2, "T_imu_cam_key": 3, "timeshift_key": 4}


@pytest.fixture(scope="module")
def start():
    return problem_of(simulate(duration_s=6))


def fresh(start, **settings):
    return Problem(start.measurements, start.estimate(), Settings(**settings))


def solved(start, **settings):
    problem = fresh(start, **settings)
    assert optimize(problem).converged
    return problem


def turned(values, degrees):
    values = gtsam.Values(values)
    values.update(MOUNT, values.atPose3(MOUNT) * pose((0, np.radians(degrees), 0)))
    return values


def factors_of(graph):
    return [graph.at(slot) for slot in range(graph.size())]


def graph_of(factors):
    graph = gtsam.NonlinearFactorGraph()
    for factor in factors:
        graph.push_back(factor)
    return graph


@pytest.mark.parametrize("degrees", [[10], [90], [np.nan], [*range(5, 180, 8), np.nan, -30]])
def test_an_excursion_leaves_the_cost_at_the_solution_as_it_was(start, degrees):
    problem = solved(start)
    cost, result = problem.graph.error(problem.values), problem.estimate()
    for angle in degrees:
        problem.graph.linearize(turned(problem.values, angle))
    assert problem.graph.error(problem.values) == pytest.approx(cost, abs=0.1)
    problem.graph.linearize(turned(problem.values, degrees[-1]))
    assert optimize(problem).converged
    assert_close(extrinsics_of(problem.estimate()), extrinsics_of(result), 1e-4, 1e-2, 1e-4)


@pytest.mark.parametrize("degrees", [10, 90, np.nan])
def test_an_excursion_before_the_first_pass_changes_nothing(start, degrees):
    problem = fresh(start)
    problem.graph.linearize(turned(problem.values, degrees))
    assert optimize(problem).converged
    assert_close(
        extrinsics_of(problem.estimate()), extrinsics_of(solved(start).estimate()), *[1e-6] * 3
    )


@both_graphs
def test_values_that_hold_nan_do_not_converge_and_spoil_nothing(start, graph):
    problem = fresh(start, graph=graph)
    sound, problem.values = problem.values, turned(problem.values, np.nan)
    assert not optimize(problem).converged
    problem.values = sound
    assert optimize(problem).converged


def hold(graph, values, keys, noise):
    for camera in range(2):
        key = keys.T_imu_cam(camera)
        graph.addPriorPose3(key, values.atPose3(key), noise(6))
    graph.addPriorDouble(keys.timeshift(0), values.atDouble(keys.timeshift(0)), noise(1))
    graph.addPriorConstantBias(keys.bias(0), values.atConstantBias(keys.bias(0)), noise(6))
    graph.addPriorVector(keys.gravity_angles, values.atVector(keys.gravity_angles), noise(2))


def displaced(estimate):
    return replace(
        estimate, T_board_imu=estimate.T_board_imu @ pose((0.02, 0, 0), (0.03, 0, 0)).matrix()
    )


@both_graphs
@pytest.mark.parametrize(
    "noise",
    [gtsam.noiseModel.Constrained.All, lambda n: gtsam.noiseModel.Isotropic.Sigma(n, 1e-20)],
)
def test_the_trajectory_converges_under_a_calibration_that_is_held(start, graph, noise):
    best = solved(start).estimate()
    problem = Problem(start.measurements, displaced(best), Settings(graph=graph))
    hold(problem.graph, problem.values, problem.keys, noise)
    assert optimize(problem).converged
    np.testing.assert_allclose(problem.estimate().T_imu_cam, best.T_imu_cam, atol=1e-12)
    np.testing.assert_allclose(problem.estimate().T_board_imu, best.T_board_imu, atol=1e-5)
    assert np.abs(Solution(problem).covariance(MOUNT)).max() < 1e-16


def test_it_does_so_under_a_stock_optimizer_too(start):
    best = solved(start).estimate()
    factor = CondensedFactor(start.measurements, displaced(best))
    graph, values = graph_of([factor]), factor.initial_values()
    hold(graph, values, Keys(), gtsam.noiseModel.Constrained.All)
    result = gtsam.LevenbergMarquardtOptimizer(graph, values).optimize()
    np.testing.assert_allclose(factor.estimate(result).T_board_imu, best.T_board_imu, atol=1e-5)


@both_graphs
@pytest.mark.parametrize("share", [0.0, 0.5, 1.0])
def test_a_prior_holds_wherever_it_stands(start, graph, share):
    problem = fresh(start, graph=graph)
    factors = factors_of(problem.graph)
    place, noise = int(share * len(factors)), gtsam.noiseModel.Isotropic.Sigma(1, 1e-8)
    factors.insert(place, gtsam.PriorFactorDouble(problem.keys.timeshift(0), 0.013, noise))
    problem.graph = graph_of(factors)
    assert optimize(problem).converged
    assert problem.estimate().timeshift_s == pytest.approx(0.013, abs=1e-6)
    assert problem.graph.size() == len(factors) and problem.graph.at(place) is factors[place]


def image_slots(problem, frames):
    poses = {problem.keys.pose(frame) for frame in frames}
    keys = (set(factor.keys()) for factor in factors_of(problem.graph))
    return [slot for slot, own in enumerate(keys) if MOUNT in own and own & poses]


@pytest.mark.parametrize("solve_first", [False, True])
def test_images_that_are_removed_stay_out(start, solve_first):
    views, outliers = start.measurements.cameras[0], range(20, 60)
    frame = np.repeat(views.frames, views.counts)
    bad = np.isin(frame, outliers)

    def problem_with(keep):
        pixels = views.pixels + 20.0 * bad[:, None]
        own = type(views)(views.lens, frame[keep], views.points[keep], pixels[keep])
        measurements = replace(start.measurements, cameras=[own, start.measurements.cameras[1]])
        return Problem(measurements, start.estimate(), Settings(graph="per-frame"))

    problem, without = problem_with(slice(None)), problem_with(~bad)
    if solve_first:
        optimize(problem)
    for slot in image_slots(problem, outliers):
        problem.graph.remove(slot)
    assert optimize(problem).converged and optimize(without).converged
    problem.reintegrate()
    assert not image_slots(problem, outliers)
    assert problem.graph.nrFactors() == without.graph.nrFactors()
    assert_close(
        extrinsics_of(problem.estimate()), extrinsics_of(without.estimate()), 1e-3, 1e-2, 1e-3
    )
    ours, expected = Solution(problem), Solution(without)
    np.testing.assert_array_equal(ours.residuals().cameras[0].used, ~bad)
    np.testing.assert_allclose(
        np.diag(ours.covariance(MOUNT)), np.diag(expected.covariance(MOUNT)), rtol=0.01
    )


def test_an_imu_factor_that_is_removed_stays_out(start):
    problem = fresh(start, graph="per-frame")
    count, keys = problem.graph.size(), problem.graph.at(30).keys()
    problem.graph.remove(30)
    assert problem.keys.bias(0) in keys and optimize(problem).converged
    assert problem.graph.size() == count - 1
    assert keys not in [factor.keys() for factor in factors_of(problem.graph)]


def test_a_graph_that_has_lost_or_doubled_the_problems_factors_is_refused(start):
    problem = fresh(start)
    earlier = gtsam.NonlinearFactorGraph(problem.graph)
    optimize(problem)
    problem.graph.push_back(problem.graph.at(0))
    with pytest.raises(ValueError, match="twice"):
        optimize(problem)
    problem.graph = earlier
    with pytest.raises(ValueError, match="earlier copy"):
        optimize(problem)


@both_graphs
def test_threads_get_the_errors_that_one_thread_gets(start, graph):
    problem = solved(start, graph=graph)
    points = [turned(problem.values, degrees) for degrees in (0, 0.05, 0.3, 2)]
    expected = [problem.graph.error(values) for values in points]
    with ThreadPoolExecutor(3) as pool:
        assert list(pool.map(problem.graph.error, points * 40)) == expected * 40


def long_stream(seconds):
    time_s = np.arange(200 * seconds) / 200
    readings = np.sin(time_s[:, None] * np.arange(1, 7))
    return ImuSamples(5_000_000 * np.arange(len(time_s)), readings[:, :3], readings[:, 3:])


@pytest.mark.parametrize("integration", ["midpoint", "rk4"])
def test_one_interval_of_a_long_stream_reads_only_its_own_samples(integration):
    imu, scaled = long_stream(600), ImuCalibration(M_a=1.01 * np.eye(3), levers=0.01 * np.eye(3))
    starts = np.array([0, 300_002_000_000, 599_900_000_000])
    one, many = (
        preintegrate(imu, at, at + 50_000_000, NOISE, scaled, integration)
        for at in (starts[1], starts)
    )
    assert len(one._raw.stamp_ns) < 20 and len(many._raw.stamp_ns) == len(imu.stamp_ns)
    for name in ("delta_R", "delta_v", "delta_p", "d_delta_d_bias"):
        np.testing.assert_allclose(getattr(one, name), getattr(many, name)[1], atol=1e-11)
    np.testing.assert_allclose(one.covariance, many.covariance[1], rtol=1e-6, atol=1e-20)


def test_a_problem_takes_the_applications_options(start):
    problem = Problem(start.measurements, start.estimate(), Options())
    assert optimize(problem) == optimize(fresh(start))
    assert Solution(problem).corner_sigmas_px == pytest.approx(0.2, rel=0.05)


def test_gravity_without_a_key_is_the_one_that_the_chart_was_made_around():
    delta = preintegrate(long_stream(1), 0, 10**8, NOISE)
    free, held = (
        imu_factor(delta, CHART, **IMU_KEYS | {"gravity_angles_key": k}) for k in (6, None)
    )
    values = gtsam.Values()
    variables = pose(), np.ones(3), pose(), np.ones(3), gtsam.imuBias.ConstantBias()
    for key, variable in enumerate([*variables, CHART.angles([0, 0, -1])], 1):
        values.insert(key, variable)
    assert held.keys() == [1, 2, 3, 4, 5]
    np.testing.assert_allclose(held.unwhitenedError(values), free.unwhitenedError(values))


def image_factor(**arguments):
    lens = LENSES["pinhole-none"]
    return reprojection_factor(lens, [[0, 0, 1]], [[0, 0]], (0, 0, 0), **IMAGE_KEYS | arguments)


def image_values():
    values = gtsam.Values()
    for key, variable in enumerate([pose(), np.zeros(3), pose(), 0.0], 1):
        values.insert(key, variable)
    return values


def interval(start_s, end_s, **more):
    return Preintegration(long_stream(1), start_s, end_s, NOISE, ImuCalibration(), **more)


@pytest.mark.parametrize(
    ("call", "name"),
    [
        (lambda: Settings(huber_px=0), "huber_px"),
        (lambda: Options(huber_px=np.nan), "huber_px"),
        (lambda: image_factor(huber_px=0), "huber_px"),
        (lambda: image_factor(T_imu_cam_key=None), "T_imu_cam_key"),
        (lambda: image_factor(pose_key=None), "pose_key"),
        (
            lambda: imu_factor(interval(0, 0.1), CHART, **IMU_KEYS | {"pose_keys": (1, None)}),
            "pose_keys",
        ),
        (
            lambda: imu_factor(interval(0, 0.1), CHART, **IMU_KEYS, gravity_norm=None),
            "gravity_norm",
        ),
        (lambda: interval(0.9, 1.2), "end_s = 1.2"),
        (lambda: interval(-0.1, 0.2), "start_s = -0.1"),
        (lambda: interval(0.3, 0.2), "end_s"),
        (lambda: interval(0.1, 0.2, integration="simpson"), "integration"),
    ],
)
def test_an_error_names_the_argument(call, name):
    with pytest.raises(ValueError, match=name):
        call()


def test_our_values_pickle(start):
    def again(value):
        return pickle.loads(pickle.dumps(value))

    keys, settings = Keys().for_recording(2, own_clocks=True), Settings(rolling_shutter=True)
    assert again(keys) == keys and again(keys).bias_at(1, 7) == keys.bias_at(1, 7)
    problems = [
        Problem(*map(through, (start.measurements, start.estimate(), settings, keys)))
        for through in (again, copy.copy)
    ]
    convergence = optimize(problems[0])
    assert again(convergence) == optimize(problems[1])
    residuals = Solution(problems[0]).residuals()
    np.testing.assert_array_equal(again(residuals).imus[0].gyro, residuals.imus[0].gyro)
    delta = preintegrate(start.measurements.imus[0], EPOCH_NS, EPOCH_NS + 10**8, NOISE)
    np.testing.assert_array_equal(again(delta).d_delta_d_bias, delta.d_delta_d_bias)
    np.testing.assert_array_equal(again(CHART).R_board_chart, CHART.R_board_chart)
    result = calibrate(simulate(duration_s=6))
    np.testing.assert_array_equal(again(result).cameras[0].T_cam_imu, result.cameras[0].T_cam_imu)


@pytest.mark.parametrize(
    "act",
    [
        lambda factor: factor.clone(),
        lambda factor: factor.rekey([11, 12, 13, 14]),
        pickle.dumps,
        lambda factor: graph_of([factor]).clone(),
        lambda factor: gtsam.GncLMOptimizer(
            graph_of([factor]), image_values(), gtsam.GncLMParams()
        ).optimize(),
    ],
    ids=["clone", "rekey", "pickle", "clone the graph", "GNC"],
)
def test_what_the_manual_says_a_custom_factor_cannot_do(act):
    assert image_factor().error(image_values()) > 0
    with pytest.raises((RuntimeError, TypeError)):
        act(image_factor())
