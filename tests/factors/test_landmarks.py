import gtsam
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gtcalib.simulation.lenses import project
from gtcalib_factors import landmark_factor
from tests.helpers import LENSES, numerical_jacobian, pose

KEYS = {"pose_key": 1, "velocity_key": 2, "T_imu_cam_key": 3, "landmark_key": 4, "timeshift_key": 5}
RATE, PIXEL = np.array([0.8, -1.1, 0.5]), np.array([300.0, 200.0])


def values_of(seed, depth=2.0):
    a, b, c, d, e, f = np.random.default_rng(seed).normal(0, 0.3, (6, 3))
    T_world_imu, T_imu_cam, values = pose(3 * a, b), pose(3 * c, d / 3), gtsam.Values()
    for key, variable in ((1, T_world_imu), (2, e), (3, T_imu_cam), (5, 0.03)):
        values.insert(key, variable)
    values.insertPoint3(4, (T_world_imu * T_imu_cam).transformFrom(np.append(f[:2], depth)))
    return values


@pytest.mark.parametrize("lens", LENSES.values(), ids=LENSES)
@given(seed=st.integers(0, 10**6))
def test_residual_and_jacobians(lens, seed):
    factor, values = landmark_factor(lens, PIXEL, RATE, **KEYS, shifted_by_s=0.01), values_of(seed)
    T, t_d = values.atPose3(1), 0.02
    moved = gtsam.Pose3(
        T.rotation() * gtsam.Rot3.Expmap(RATE * t_d), T.translation() + values.atVector(2) * t_d
    )
    point = (moved * values.atPose3(3)).transformTo(values.atPoint3(4))
    np.testing.assert_allclose(
        factor.unwhitenedError(values), project(lens, point)[0] - PIXEL, atol=1e-7
    )
    numerical = numerical_jacobian(factor.unwhitenedError, values, factor.keys())
    np.testing.assert_allclose(factor.linearize(values).jacobian()[0], numerical, atol=1e-5)


def test_takes_a_robust_noise_model_and_a_held_time_offset():
    noise = gtsam.noiseModel.Robust.Create(
        gtsam.noiseModel.mEstimator.Huber.Create(1.0), gtsam.noiseModel.Unit.Create(2)
    )
    lens, values = LENSES["pinhole-radtan"], values_of(0)
    factor = landmark_factor(lens, PIXEL, RATE, noise, **KEYS | {"timeshift_key": None})
    assert factor.keys() == [1, 2, 3, 4]
    assert factor.error(values) == pytest.approx(
        np.linalg.norm(factor.unwhitenedError(values)) - 0.5
    )
    assert factor.linearize(values).jacobian()[0].shape == (2, 18)


def test_a_landmark_behind_the_camera_costs_more_than_any_in_front():
    factor = landmark_factor(LENSES["pinhole-radtan"], PIXEL, RATE, **KEYS)
    assert factor.error(values_of(0, depth=-2)) > 100 * factor.error(values_of(0))
    assert not factor.linearize(values_of(0, depth=-2)).jacobian()[0].any()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"landmark_key": None}, "landmark_key"),
        ({"landmark_key": 1}, "key of its own"),
        ({"noise": gtsam.noiseModel.Unit.Create(3)}, "noise has 3 rows"),
    ],
)
def test_refuses_wrong_arguments(change, message):
    with pytest.raises(ValueError, match=message):
        landmark_factor(LENSES["pinhole-none"], PIXEL, RATE, **KEYS | change)
