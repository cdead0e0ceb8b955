from dataclasses import replace

import gtsam
import numpy as np
import pytest
import yaml

from gtcalib import InputError
from gtcalib.simulation.scenario import Scenario
from tests.helpers import LENSES, assert_true, finding, inputs, outcome, pose, simulate


def prior_file(tmp_path, simulation, wrong=(0, 0, 0), **sigma):
    entry = {
        "T_cam_imu": (pose(translation=wrong).matrix() @ simulation.scenario.T_cam_imu[0]).tolist(),
        "timeshift_cam_imu": 0.01,
        "sigma": {"rotation_deg": 1.0, "translation_m": 0.001} | sigma,
    }
    (tmp_path / "cad.yaml").write_text(yaml.safe_dump({"cam0": entry}))
    return tmp_path / "cad.yaml"


@pytest.mark.parametrize(("axis", "name"), [(0, "y"), (1, "z"), (2, "x")])
def test_rotation_about_one_axis(axis, name, tmp_path):
    simulation = simulate(turn_scale=tuple(np.eye(3)[axis]))
    finding(
        outcome(*inputs(simulation))[1],
        "weak-motion",
        "error",
        f"only about the IMU's {name} axis",
        "--prior",
    )
    # The gyroscope's own turn about that axis shows nowhere, so only the paper's model, which has
    # none, does with a rough prior on the rotation.
    for paper_model, rotation_deg in ((True, 1.0), (False, 0.1)):
        prior = prior_file(tmp_path, simulation, rotation_deg=rotation_deg)
        result, findings = outcome(*inputs(simulation), prior=prior, paper_model=paper_model)
        assert result.verdict == "good", findings
        assert_true(result, simulation, 0.1, 1.0, 0.1)
        assert result.cameras[0].sigma.translation_m[axis] == pytest.approx(0.001, rel=0.15)


def test_little_rotation_about_the_other_axes():
    findings = outcome(*inputs(simulate(turn_scale=(0.035, 0.035, 0.6), duration_s=10)))[1]
    finding(findings, "weak-motion", "warning", "translation along cam0's z axis")


def test_no_rotation(tmp_path):
    simulation = simulate(turn_scale=(0, 0, 0))
    finding(outcome(*inputs(simulation))[1], "weak-motion", "error", "does not turn")
    prior = prior_file(tmp_path, simulation, timeshift_s=0.01)
    result, findings = outcome(*inputs(simulation), prior=prior, paper_model=True)
    assert result, findings
    assert_true(result, simulation, 0.15, 1.0, 0.4)
    # Only the accelerometer shows a time offset, and the gyroscope's may differ from that.
    result, findings = outcome(*inputs(simulation), prior=prior)
    assert_true(result, simulation, 0.15, 1.0, 1e3 * result.cameras[0].sigma.timeshift_s)
    finding(findings, "weak-motion", "warning", "time offset")


def test_a_still_rig():
    finding(
        outcome(*inputs(simulate(turn_scale=(0, 0, 0), move_scale=0)))[1],
        "weak-motion",
        "error",
        "stands still",
    )


def test_a_prior_that_contradicts_the_data(tmp_path):
    simulation = simulate()
    prior = prior_file(tmp_path, simulation, wrong=(0.02, 0, 0), translation_m=[1e-4, 1e-3, 1e-3])
    finding(outcome(*inputs(simulation), prior=prior)[1], "prior-conflict", "warning")


def test_a_prior_needs_sigmas(tmp_path):
    with pytest.raises(InputError, match=r"cad\.yaml: cam0: sigma: rotation_deg must be above 0"):
        outcome(
            *inputs(simulate(duration_s=1)), prior=prior_file(tmp_path, simulate(), rotation_deg=0)
        )


def test_motion_that_repeats_exactly():
    result, findings = outcome(*inputs(simulate(period_s=2.0, timeshift_cam_imu=0.3)))
    finding(findings, "time-ambiguous", "warning", "0.3000 s", "-1.7000")
    assert result.cameras[0].timeshift_cam_imu == pytest.approx(0.3, abs=1e-4)


def test_only_the_rotation_repeats():
    simulation = simulate(period_s=1.4, timeshift_cam_imu=0.9)
    simulation.motion._rates[3:] = simulate().motion._rates[3:]
    result, findings = outcome(*inputs(simulation))
    finding(findings, "time-ambiguous", "info")
    assert_true(result, simulation, 0.1, 1.5, 0.1)


@pytest.mark.parametrize("limit", [1, 2])
def test_iteration_limit(limit):
    finding(
        outcome(*inputs(simulate(duration_s=10)), max_iterations=limit)[1],
        "not-converged",
        "error",
        "--max-iter",
    )


def sound_simulation(seed):
    random = np.random.default_rng(seed)
    turn = gtsam.Rot3(*(q := random.normal(size=4)) / np.linalg.norm(q))
    mount, down = gtsam.Pose3(turn, random.uniform(-0.1, 0.1, 3)).matrix(), random.normal(size=3)
    imu = replace(
        Scenario().imu,
        update_rate=random.choice([50, 100, 200, 400, 1000]),
        gyroscope_noise_density=10 ** random.uniform(-4.3, -3.3),
        accelerometer_noise_density=10 ** random.uniform(-3.2, -2.3),
    )
    return simulate(
        list(LENSES.values())[seed % len(LENSES)],
        seed=seed,
        imu=imu,
        T_cam_imu=tuple(T @ mount for T in Scenario().T_cam_imu[: 1 + seed % 3]),
        gravity=tuple(9.81 * down / np.linalg.norm(down)),
        duration_s=random.uniform(20, 40),
        camera_rate_hz=random.choice([5, 10, 20, 30]),
        timeshift_cam_imu=random.uniform(-1, 1),
        corner_noise_px=random.uniform(0.05, 0.6),
        outlier_share=random.choice([0, 0.03]),
        speed=random.uniform(0.6, 1.3),
        turn_scale=tuple(random.uniform(0.6, 1.1, 3)),
        gyroscope_bias=tuple(random.normal(0, 0.03, 3)),
        accelerometer_bias=tuple(random.normal(0, 0.2, 3)),
    )


@pytest.mark.parametrize("batch", range(10))
def test_sound_recordings_raise_no_alarm(batch):
    for seed in range(10 * batch, 10 * batch + 10):
        result, findings = outcome(*inputs(sound_simulation(seed)))
        assert result and result.verdict == "good", (seed, findings)
