from dataclasses import replace

import numpy as np
import pytest

from gtcalib.simulation.scenario import Scenario
from gtcalib.simulation.sensors import EPOCH_NS
from gtcalib_factors import ImuCalibration, ImuNoise, ImuSamples, preintegrate
from gtcalib_factors.geometry import rotations
from tests.helpers import simulate

NOISE = ImuNoise(2e-3, 2e-3)  # A poor gyroscope, so that its share in velocity and position shows.
START = EPOCH_NS + 301_700_000


def exact(rate_hz):
    return simulate(
        duration_s=1.5,
        imu=replace(Scenario().imu, update_rate=rate_hz),
        imu_noise_scale=0,
        gyroscope_bias=(0, 0, 0),
        accelerometer_bias=(0, 0, 0),
    )


def minus(a, b):
    turn = rotations.log(a.delta_R @ b.delta_R.mT)
    return np.concatenate([turn, a.delta_v - b.delta_v, a.delta_p - b.delta_p], axis=-1)


def miss(rate_hz, integration):
    simulation, dt = exact(rate_hz), 0.5
    motion, gravity = simulation.motion, np.array(simulation.scenario.conditions.gravity)
    time_s = (START - EPOCH_NS) / 1e9 + np.array([0, dt])
    T0, T1 = motion.T_board_imu(time_s)
    v0, v1 = (motion.T_board_imu(time_s + 1e-5) - motion.T_board_imu(time_s - 1e-5))[
        :, :3, 3
    ] / 2e-5
    R, moved = T0[:3, :3], (T1 - T0)[:3, 3]
    delta = preintegrate(simulation.imu, START, START + 500_000_000, NOISE, integration=integration)
    return np.linalg.norm(
        [
            rotations.log(delta.delta_R.T @ R.T @ T1[:3, :3]),
            R.T @ (v1 - v0 - gravity * dt) - delta.delta_v,
            R.T @ (moved - v0 * dt - gravity * dt**2 / 2) - delta.delta_p,
        ],
        axis=1,
    )


@pytest.mark.parametrize(("integration", "order"), [("midpoint", 2), ("euler", 1), ("rk4", 4)])
def test_converges_to_the_true_motion_at_its_order(integration, order):
    observed = np.log(miss(50, integration) / miss(200, integration)) / np.log(4)
    np.testing.assert_allclose(observed, order, atol=0.25)


@pytest.mark.parametrize("integration", ["midpoint", "euler", "rk4"])
@pytest.mark.parametrize("rate_hz", [50, 200])
def test_bias_jacobian(integration, rate_hz):
    imu, bias = exact(rate_hz).imu, np.array([0.1, -0.2, 0.05, 0.02, 0.01, -0.03])

    def at(b):
        calibration = ImuCalibration(accelerometer_bias=b[:3], gyroscope_bias=b[3:])
        return preintegrate(imu, START, START + 333_000_000, NOISE, calibration, integration)

    numerical = [minus(at(bias + step), at(bias - step)) / 2e-6 for step in 1e-6 * np.eye(6)]
    np.testing.assert_allclose(
        at(bias).d_delta_d_bias,
        np.transpose(numerical),
        atol=1e-8 if integration != "rk4" else 1e-7,
    )


def monte_carlo(rate_hz, duration_ns, integration, runs=6000):
    """One stream holds all the noisy copies, one after another."""
    imu = exact(rate_hz).imu
    near = np.abs(imu.stamp_ns - START - duration_ns // 2) < duration_ns / 2 + 1.5e9 / rate_hz
    offsets = np.arange(runs) * round(near.sum() * 1e9 / rate_hz)
    noise = np.random.default_rng(0).standard_normal((2, runs, near.sum(), 3)) * 2e-3 * rate_hz**0.5
    noisy = ImuSamples(
        (offsets[:, None] + imu.stamp_ns[near]).ravel(),
        (imu.gyro[near] + noise[0]).reshape(-1, 3),
        (imu.accel[near] + noise[1]).reshape(-1, 3),
    )
    clean, spread = (
        preintegrate(samples, start, start + duration_ns, NOISE, integration=integration)
        for samples, start in ((imu, START), (noisy, START + offsets))
    )
    return clean.covariance, np.cov(minus(spread, clean).T)


@pytest.mark.parametrize(
    ("rate_hz", "duration_ms", "integration"),
    [(200, 50, "midpoint"), (200, 600, "midpoint"), (1000, 50, "midpoint"), (200, 50, "euler")],
)
def test_covariance_agrees_with_monte_carlo(rate_hz, duration_ms, integration):
    predicted, observed = monte_carlo(rate_hz, duration_ms * 10**6, integration)
    ratios = np.linalg.eigvals(np.linalg.solve(predicted, observed)).real
    np.testing.assert_allclose(ratios, 1, atol=0.1)


def test_an_interval_within_one_step_has_a_sound_covariance():
    predicted, observed = monte_carlo(20, 30 * 10**6, "midpoint")
    np.testing.assert_allclose(np.diag(observed)[:6], np.diag(predicted)[:6], rtol=0.07)
    scale = np.diag(predicted) ** -0.5
    assert np.linalg.eigvalsh(predicted * np.outer(scale, scale)).min() > 0.1


@pytest.mark.parametrize(
    ("start", "end", "message"),
    [(START, START, "end after"), (0, START, "do not cover"), (1.7e18, 1.8e18, "integers")],
)
def test_refuses_a_wrong_interval(start, end, message):
    with pytest.raises(ValueError, match=message):
        preintegrate(exact(200).imu, start, end, NOISE)


def test_never_integrates_over_a_gap_or_an_unusable_sample():
    imu = exact(200).imu
    keep = np.abs(np.arange(len(imu.stamp_ns)) - 100) > 2
    holed = ImuSamples(imu.stamp_ns[keep], imu.gyro[keep], imu.accel[keep])
    for samples in (holed, replace(imu, usable=np.arange(len(keep)) != 100)):
        preintegrate(samples, imu.stamp_ns[[80, 103]], imu.stamp_ns[[97, 120]], NOISE)
        with pytest.raises(ValueError, match="do not cover"):
            preintegrate(samples, imu.stamp_ns[80], imu.stamp_ns[120], NOISE)
