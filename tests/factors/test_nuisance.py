"""The Jacobians of the flaws' blocks, in single factors and as the refinement weighs them."""

from dataclasses import replace

import gtsam
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gtcalib import AprilGrid
from gtcalib.simulation.lenses import project
from gtcalib.simulation.scenario import Shutter
from gtcalib_factors import (
    BoardShape,
    ImuCalibration,
    ImuNoise,
    Keys,
    Problem,
    Settings,
    Solution,
    imu_factor,
    optimize,
    preintegrate,
    reprojection_factor,
)
from gtcalib_factors.camera.views import CornerWeights
from gtcalib_factors.terms.model import Model
from tests.factors.test_per_frame import (
    CHART,
    EPOCH_NS,
    IMAGE_KEYS,
    IMU_KEYS,
    RATE,
    image,
    imu_values,
)
from tests.helpers import LENSES, numerical_jacobian, problem_of, simulate

DRAWN = AprilGrid(8, 8, 0.06, 0.3).points


@given(seed=st.integers(0, 10**6))
def test_a_boards_shape_in_a_reprojection_factor(seed):
    lens, random = LENSES["pinhole-radtan"], np.random.default_rng(seed)
    values, points = image(lens, 1)[1], DRAWN + random.normal(0, 2e-3, DRAWN.shape)
    shape = BoardShape.flat(DRAWN).with_parameters(random.normal(0, 3e-3, 6))
    values.update(4, 0.0)
    values.insert(5, shape.parameters)
    T = (values.atPose3(1) * values.atPose3(3)).inverse().matrix()

    def predicted(values):
        moved = shape.with_parameters(values.atVector(5)).apply(points)
        return project(lens, moved @ T[:3, :3].T + T[:3, 3])[0].ravel()

    noise = random.normal(0, 0.2, 2 * len(points))
    pixels = (predicted(values) + noise).reshape(-1, 2)
    factor = reprojection_factor(
        lens, points, pixels, RATE, **IMAGE_KEYS, board=shape, board_shape_key=5, huber_px=9
    )
    (A, b), J = factor.linearize(values).jacobian(), numerical_jacobian(predicted, values, [5])
    assert factor.error(values) == pytest.approx(noise @ noise / 2)
    for ours, expected in ((A[:, -6:].T @ A[:, -6:], J.T @ J), (A[:, -6:].T @ b, J.T @ noise)):
        np.testing.assert_allclose(ours, expected, atol=1e-5 * np.abs(expected).max())


@pytest.mark.parametrize("delay_s", [0.0, 0.004])
def test_the_slope_by_the_accelerometers_delay_is_that_of_integrating_again(delay_s):
    imu, values = simulate(duration_s=1, imu_noise_scale=0).imu, imu_values(0, 0)
    values.insert(8, delay_s)

    def factor_at(values):
        calibration = ImuCalibration(accelerometer_delay_s=values.atDouble(8))
        delta = preintegrate(imu, EPOCH_NS, EPOCH_NS + 10**8, ImuNoise(2e-3, 2e-3), calibration)
        return imu_factor(delta, CHART, **IMU_KEYS, accelerometer_delay_key=8)

    factor = factor_at(values)
    ours = numerical_jacobian(factor.unwhitenedError, values, [8])
    again = numerical_jacobian(lambda v: factor_at(v).unwhitenedError(v), values, [8], 2e-3)
    np.testing.assert_allclose(ours, again, atol=0.03 * np.abs(again).max())
    numerical = numerical_jacobian(factor.whitenedError, values, factor.keys())
    np.testing.assert_allclose(
        factor.linearize(values).jacobian()[0], numerical, atol=1e-7 * np.abs(numerical).max()
    )


def test_corners_that_are_timed_by_their_projected_rows():
    simulation = simulate(duration_s=3, shutters={0: Shutter(line_delay=5e-5)})
    settings = Settings(rolling_shutter=True, refine_intrinsics=True, board_shape=True)
    start = problem_of(simulation, rolling_shutter=True)
    optimize(start)
    weights = CornerWeights(0.2, 0.5, projected_rows=True)
    cameras = [views.with_weights(weights) for views in start.measurements.cameras]
    model = Model(replace(start.measurements, cameras=cameras), start.estimate(), settings, Keys())
    term = model.cameras[0].term
    rows = term.linearize(model.states)
    for block in term.blocks:

        def cost(values, block=block):
            moved = term.linearize(model.states, {block: block.read(values)})
            return np.square(term.residuals(moved)).sum() / 2

        slopes = rows[..., term.columns[block]].reshape(-1, block.kind.dim)
        numerical = numerical_jacobian(cost, model.values(), [block.key], 1e-8)[0]
        off_by_sigmas = (term.residuals(rows).ravel() @ slopes - numerical) / np.linalg.norm(
            slopes, axis=0
        )
        assert np.abs(off_by_sigmas).max() < 0.01, block.name


def test_a_pass_that_finds_no_step_keeps_its_values():
    start = problem_of(simulate(duration_s=3))
    problem = Problem(start.measurements, start.estimate())
    key, at_start = problem.keys.timeshift(0), problem.values.atDouble(problem.keys.timeshift(0))

    def cliff(_, values, jacobians):
        if jacobians is not None:
            jacobians[0] = np.zeros((1, 1))
        return np.array([1e9 * (values.atDouble(key) != at_start)])

    problem.graph.add(gtsam.CustomFactor(gtsam.noiseModel.Unit.Create(1), [key], cliff))
    assert not optimize(problem, 1).converged
    assert problem.values.atDouble(key) == at_start


def test_offsets_count_as_points_that_were_moved():
    start = problem_of(simulate(duration_s=4))
    drawn, random = start.measurements, np.random.default_rng(0)
    offsets_m = random.normal(0, 1e-3, (7, 3))
    ids = [random.integers(7, size=len(views.pixels)) for views in drawn.cameras]
    pairs = list(zip(drawn.cameras, ids, strict=True))
    offset = [views.with_offsets(offsets_m, own) for views, own in pairs]
    moved = [views.with_points(views.points + offsets_m[own]) for views, own in pairs]
    costs, errors = [], []
    for cameras in (offset, moved, drawn.cameras):
        problem = Problem(replace(drawn, cameras=cameras), start.estimate(), start.settings)
        costs.append(problem.graph.error(problem.values))
        errors.append(Solution(problem).residuals().cameras[0].error_px)
    assert costs[0] == pytest.approx(costs[1], rel=1e-9) != costs[2]
    np.testing.assert_allclose(errors[0], errors[1], atol=1e-9)
    some = np.array([1, 5])
    np.testing.assert_allclose(offset[0].only(some, some).points, moved[0].only(some, some).points)
    with pytest.raises(ValueError, match="7 rows"):
        drawn.cameras[0].with_offsets(offsets_m, ids[0] + 1)
