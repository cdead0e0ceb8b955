"""Sound recordings that are short or weak: their sigmas, and advice that can be followed."""

import pytest
import yaml

from gtcalib.simulation.scenario import Scenario
from scripts.programs import excerpts, ordinary_rigs
from scripts.programs.common import EUROC, TUMVI_CORNERS
from scripts.programs.excerpts import Excerpt
from tests.helpers import finding, inputs, outcome, simulate

MONO = {"T_cam_imu": Scenario().T_cam_imu[:1], "cameras": Scenario().cameras[:1]}


@pytest.mark.usefixtures("data")
def test_the_sigma_covers_a_pattern_that_few_views_enlarge():
    """All segments share this error of 6 mm, so the jackknife does not see it."""
    trial = excerpts.compare(Excerpt(TUMVI_CORNERS, 0, 15, tags=5, cameras=1))
    assert abs(trial.errors / trial.sigmas).max() < 3, trial
    assert trial.doubts == ("weak-motion",)


@pytest.mark.usefixtures("data")
def test_a_strong_pattern_does_not_fail_a_short_excerpt():
    trial = excerpts.compare(Excerpt(EUROC, 42, 54, tags=4, cameras=1))
    assert (trial.verdict, trial.doubts) == ("warning", ("weak-motion",))


@pytest.mark.parametrize("seed", [15, 39, 56])
def test_chance_in_a_slow_and_distant_recording_is_not_called_a_fault(seed):
    assert ordinary_rigs.trial(seed, weak_motion=True).doubts == ("weak-motion",)


def test_a_prior_is_not_advised_to_a_user_who_gave_one(tmp_path):
    simulation = simulate(turn_scale=(0.035, 0.035, 0.6), duration_s=10, **MONO)
    finding(outcome(*inputs(simulation))[1], "weak-motion", "warning", "translation", "--prior")
    entry = {
        "T_cam_imu": simulation.scenario.T_cam_imu[0].tolist(),
        "sigma": {"rotation_deg": 5.0, "translation_m": 0.05},
    }
    (prior := tmp_path / "cad.yaml").write_text(yaml.safe_dump({"cam0": entry}))
    findings = outcome(*inputs(simulation), prior=prior)[1]
    finding(findings, "weak-motion", "warning", "translation")
    assert not [each for each in findings if "--prior" in each.message]


def test_only_a_flag_that_was_given_is_advised_against():
    simulation = simulate(duration_s=4, camera_rate_hz=10, corner_noise_px=0.8, **MONO)
    recording, cameras, imus, board = inputs(simulation)
    findings = outcome(recording, cameras, imus, board, refine_intrinsics=True)[1]
    finding(findings, "weak-motion", "warning", "focal length", "leave out --refine-intrinsics")
    found = {"models": ("pinhole-radtan",), "resolution": cameras[0].resolution}
    findings = outcome(recording, None, imus, board, **found)[1]
    message = finding(findings, "weak-motion", "warning", "focal length", "--cams")
    assert "--refine-intrinsics" not in message
