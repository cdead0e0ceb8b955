from dataclasses import replace

import gtsam
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gtcalib import AprilGrid
from gtcalib.simulation.lenses import project
from gtcalib.simulation.sensors import EPOCH_NS
from gtcalib_factors import (
    GravityChart,
    ImuCalibration,
    ImuNoise,
    RollingShutter,
    imu_factor,
    preintegrate,
    reprojection_factor,
)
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
    factor = imu_factor(DELTA, CHART, **IMU_KEYS, gravity_norm_key=norm_key)
    values = imu_values(seed)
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


def crooked_imu():
    random = np.random.default_rng(1)
    a, b, c, d, e, f = random.normal(0, 0.1, (6, 3))
    calibration = ImuCalibration(
        accelerometer_bias=a,
        gyroscope_bias=b,
        T_i_b=pose(10 * c, d).matrix(),
        time_offset_s=0.0031,
        levers=np.array([0 * e, e, f]),
    )
    return calibration.with_intrinsics(calibration.intrinsics + random.normal(0, 0.02, 24))


@pytest.mark.parametrize("start", [crooked_imu(), ImuCalibration()], ids=["crooked", "plain"])
def test_jacobians_by_the_imus_calibration_are_those_of_integrating_again(start):
    imu = simulate(duration_s=1, imu_noise_scale=0).imu
    more_keys = {"intrinsics_key": 8, "levers_key": 9, "T_b_i_key": 10, "time_offset_key": 11}

    def factor_at(calibration):
        delta = preintegrate(imu, EPOCH_NS, EPOCH_NS + 10**8, ImuNoise(2e-3, 2e-3), calibration)
        return imu_factor(delta, CHART, **IMU_KEYS, **more_keys), delta

    def integrated_again(values):
        bias = values.atConstantBias(5)
        calibration = replace(
            start.with_intrinsics(values.atVector(8)),
            accelerometer_bias=bias.accelerometer(),
            gyroscope_bias=bias.gyroscope(),
            levers=np.append(np.zeros(3), values.atVector(9)).reshape(3, 3),
            T_i_b=values.atPose3(10).inverse().matrix(),
            time_offset_s=values.atDouble(11),
        )
        return factor_at(calibration)[0].unwhitenedError(values)

    factor, delta = factor_at(start)
    values = values_of(
        *(
            gtsam.Pose3(),
            np.zeros(3),
            gtsam.Pose3(gtsam.Rot3(delta.delta_R), np.zeros(3)),
            np.zeros(3),
        ),
        *(
            gtsam.imuBias.ConstantBias(start.accelerometer_bias, start.gyroscope_bias),
            np.ones(2),
            9.8,
        ),
        *(start.intrinsics, start.levers[1:].ravel(), gtsam.Pose3(start.T_i_b).inverse()),
        start.time_offset_s,
    )
    for keys, tolerance in (([5, 8, 9, 10], 1e-7), ([11], 5e-3)):
        ours, expected = (
            numerical_jacobian(f, values, keys) for f in (factor.unwhitenedError, integrated_again)
        )
        np.testing.assert_allclose(ours, expected, atol=tolerance * np.abs(expected).max())
    values.update(10, values.atPose3(10) * pose((0.1, 0.2, 0), (0.1, 0, 0.1)))
    numerical = numerical_jacobian(factor.whitenedError, values, factor.keys())
    np.testing.assert_allclose(
        factor.linearize(values).jacobian()[0], numerical, atol=1e-7 * np.abs(numerical).max()
    )


@pytest.mark.parametrize(("rolling", "free_lens"), [(True, False), (False, True), (True, True)])
@pytest.mark.parametrize("lens", LENSES.values(), ids=LENSES)
def test_gradient_and_hessian_with_a_rolling_shutter_and_a_free_lens(lens, rolling, free_lens):
    _, values, residuals = image(lens, 150)
    values.insert(5, 5e-5)
    values.insert(6, lens.parameters)
    points = AprilGrid(8, 8, 0.06, 0.3).points[:150]
    shutter = RollingShutter(
        line_delay_key=5,
        height=480,
        T_imu_cam=values.atPose3(3).matrix(),
        angular_acceleration=(5, -8, 3),
        acceleration=(2, 1, -4),
    )
    more = {"shutter": shutter if rolling else None, "lens_key": 6 if free_lens else None}
    T = (values.atPose3(1) * values.atPose3(3)).inverse().matrix()
    pixels = project(lens, points @ T[:3, :3].T + T[:3, 3])[0] + residuals(values).reshape(-1, 2)

    def factor_of(part, **settings):
        return reprojection_factor(
            lens, points[part], pixels[part], RATE, **IMAGE_KEYS, **more, **settings
        )

    factor = factor_of(slice(None), corner_sigma_px=0.5, huber_px=8)
    A, b = factor.linearize(values).jacobian()
    scale = np.linalg.norm(A, axis=0) + 1e-9
    slope = numerical_jacobian(factor.error, values, factor.keys(), 1e-7)[0]
    np.testing.assert_allclose(-A.T @ b / scale, slope / scale, atol=2e-3)
    # The Hessian is the sum of those of single corners, whose gradients were just checked.
    singles = [
        factor_of([k], corner_sigma_px=0.5, huber_px=8).linearize(values) for k in range(150)
    ]
    hessian = sum(single.information() for single in singles)
    np.testing.assert_allclose(
        A.T @ A / np.outer(scale, scale), hessian / np.outer(scale, scale), atol=1e-5
    )
