import gtsam
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gtcalib import AprilGrid
from gtcalib.simulation.lenses import project
from gtcalib.simulation.sensors import EPOCH_NS
from gtcalib_factors import GravityChart, ImuNoise, imu_factor, preintegrate, reprojection_factor
from tests.helpers import LENSES, numerical_jacobian, pose, simulate

DELTA = preintegrate(simulate(duration_s=1).imu, EPOCH_NS, EPOCH_NS + 10**8, ImuNoise(2e-3, 2e-3))
CHART = GravityChart.around([0, 0, -1])
IMU_KEYS = {"pose_keys": (1, 3), "velocity_keys": (2, 4), "bias_key": 5, "gravity_angles_key": 6}
IMAGE_KEYS = {"pose_key": 1, "velocity_key": 2, "T_imu_cam_key": 3, "timeshift_key": 4}
RATE = np.array([0.8, -1.1, 0.5])


def values_of(*variables):
    values = gtsam.Values()
    for key, variable in enumerate(variables, 1):
        values.insert(key, variable)
    return values


def imu_values(seed, bias_scale=0.1):
    a, b, c, d, e, f, g, h, i = np.random.default_rng(seed).normal(0, 0.5, (9, 3))
    bias = gtsam.imuBias.ConstantBias(bias_scale * g, bias_scale * h)
    return values_of(pose(a, b), c, pose(d, e), f, bias, i[:2] + (0, 1.5), 9.7)


@given(seed=st.integers(0, 10**6), norm_key=st.sampled_from([None, 7]))
def test_imu_jacobians(seed, norm_key):
    factor, values = (
        imu_factor(DELTA, CHART, **IMU_KEYS, gravity_norm_key=norm_key),
        imu_values(seed),
    )
    numerical = numerical_jacobian(factor.whitenedError, values, factor.keys())
    analytic = factor.linearize(values).jacobian()[0]
    np.testing.assert_allclose(analytic, numerical, atol=1e-7 * np.abs(numerical).max())


def test_imu_residual_and_weight_are_the_papers():
    factor, values = imu_factor(DELTA, CHART, **IMU_KEYS, gravity_norm=3.7), imu_values(0, 0)
    T0, T1, v0, v1 = values.atPose3(1), values.atPose3(3), values.atVector(2), values.atVector(4)
    R0, g, dt = T0.rotation().matrix(), CHART.gravity(values.atVector(6), 3.7), 0.1
    residual = np.concatenate(
        [
            gtsam.Rot3.Logmap(gtsam.Rot3(DELTA.delta_R @ T1.rotation().matrix().T @ R0)),
            R0.T @ (v1 - v0 - g * dt) - DELTA.delta_v,
            R0.T @ (T1.translation() - T0.translation() - v0 * dt - g * dt**2 / 2) - DELTA.delta_p,
        ]
    )
    np.testing.assert_allclose(factor.unwhitenedError(values), residual, atol=1e-12)
    noise = residual * np.repeat([1, -1, -1], 3)  # The errors of the deltas that explain it.
    assert factor.error(values) == pytest.approx(
        noise @ np.linalg.solve(DELTA.covariance, noise) / 2
    )


def image(lens, count):
    values = values_of(
        pose((3.0, 0.2, -0.1), (0.3, 0.4, 1.0)),
        np.array([0.4, -0.3, 0.2]),
        pose((0.1, 0.05, 0.4), (0.05, 0, 0.02)),
        0.03,
    )
    points = AprilGrid(8, 8, 0.06, 0.3).points[:count]

    def predict(values):
        t_d, T = values.atDouble(4) - 0.01, values.atPose3(1)
        moved = gtsam.Pose3(
            T.rotation() * gtsam.Rot3.Expmap(RATE * t_d), T.translation() + values.atVector(2) * t_d
        )
        T_cam_board = (moved * values.atPose3(3)).inverse().matrix()
        return project(lens, points @ T_cam_board[:3, :3].T + T_cam_board[:3, 3])[0]

    pixels = predict(values) + np.random.default_rng(count).standard_t(2, (count, 2))
    settings = {"shifted_by_s": 0.01, "corner_sigma_px": 0.5, "huber_px": 1.5}
    factor = reprojection_factor(lens, points, pixels, RATE, **IMAGE_KEYS, **settings)
    return factor, values, lambda values: (predict(values) - pixels).ravel()


@pytest.mark.parametrize("count", [1, 2, 13, 256])
@pytest.mark.parametrize("lens", LENSES.values(), ids=LENSES)
def test_seven_rows_have_the_cost_gradient_and_hessian_of_all_corners(lens, count):
    factor, values, residuals = image(lens, count)
    r, J = residuals(values), numerical_jacobian(residuals, values, factor.keys())
    norms = np.linalg.norm(r.reshape(-1, 2), axis=1)
    huber = np.where(norms < 1.5, norms**2 / 2, 1.5 * (norms - 0.75))
    weights = np.repeat(np.minimum(1, 1.5 / norms), 2) / 0.5**2
    A, b = factor.linearize(values).jacobian()
    assert A.shape == (7, 16)
    assert factor.error(values) == pytest.approx(huber.sum() / 0.5**2)
    for ours, expected in (
        (A.T @ A, J.T @ (weights[:, None] * J)),
        (-A.T @ b, J.T @ (weights * r)),
        (-A.T @ b, numerical_jacobian(factor.error, values, factor.keys(), 1e-7)[0]),
    ):
        np.testing.assert_allclose(ours, expected, atol=2e-6 * np.abs(expected).max())


def test_turning_away_from_the_board_never_lowers_the_cost():
    factor, values, _ = image(LENSES["pinhole-none"], 100)
    facing = factor.error(values)
    values.update(1, values.atPose3(1) * pose((0, np.pi, 0)))
    assert factor.error(values) > 100 * facing
    assert np.isfinite(factor.linearize(values).jacobian()[0]).all()


@pytest.mark.parametrize(
    ("key", "wrong"), [(6, np.zeros(3)), (6, np.zeros(1)), (2, np.zeros(4)), (1, gtsam.Pose2())]
)
def test_a_variable_of_the_wrong_kind_raises_and_does_not_crash(key, wrong):
    values = imu_values(0)
    values.erase(key)
    values.insert(key, wrong)
    with pytest.raises((ValueError, RuntimeError)):
        imu_factor(DELTA, CHART, **IMU_KEYS).linearize(values)


def test_refuses_a_key_that_is_used_twice():
    with pytest.raises(ValueError, match="key of its own"):
        imu_factor(DELTA, CHART, **IMU_KEYS | {"bias_key": 1})
