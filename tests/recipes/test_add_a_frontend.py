"""The recipe "Add a frontend": the pipeline runs with no board, and with another sensor."""

import json

import numpy as np
import pytest

from gtcalib import calibrate_imu_camera
from gtcalib.frontends import selection
from gtcalib.simulation.sensors import EPOCH_NS
from tests.helpers import assert_true, inputs, pose, simulate
from tests.recipes.example_frontends import MarkerFrontend, PositionFrontend

SIMULATION = simulate(duration_s=20)
T_ROOM_BOARD = pose((0.7, -0.4, 1.1), (3, -2, 1)).matrix()
MARKERS = SIMULATION.scenario.board.points @ T_ROOM_BOARD[:3, :3].T + T_ROOM_BOARD[:3, 3]


def true_positions(stamp_ns):
    return (T_ROOM_BOARD @ SIMULATION.motion.T_board_imu((stamp_ns - EPOCH_NS) / 1e9))[:, :3, 3]


@pytest.fixture
def calibrate_with(monkeypatch, tmp_path):
    def calibrate_with(*frontends):
        monkeypatch.setattr(selection, "frontends_for", lambda target: frontends)
        return calibrate_imu_camera(*inputs(SIMULATION)[:3], None, output_dir=tmp_path)

    return calibrate_with


def trajectory_error_mm(result):
    states = result.recordings[0]
    return 1e3 * np.sqrt(
        np.mean((states.T_board_imu[:, :3, 3] - true_positions(states.stamp_ns)) ** 2)
    )


def test_another_scene_takes_the_place_of_the_board(calibrate_with, tmp_path):
    result = calibrate_with(MarkerFrontend(MARKERS))
    assert result.verdict == "good" and result.board is None
    assert_true(result, SIMULATION, deg=0.06, mm=1.5)
    content = json.loads((tmp_path / "recording-result.json").read_text())
    assert content["markers"] == len(MARKERS) and "target" not in content
    assert content["plan"]["world"] == {"gravity_angles": "exported", "gravity_norm": "nuisance"}
    for name in ("recording-report-imucam.html", "recording-results-imucam.txt"):
        assert "board" not in (tmp_path / name).read_text().lower()


def test_a_further_sensor_brings_its_term_its_check_and_its_section(calibrate_with, tmp_path):
    stamp_ns = SIMULATION.imu.stamp_ns
    tracker = PositionFrontend(stamp_ns, true_positions(stamp_ns), sigma_m=2e-5)
    alone = calibrate_with(MarkerFrontend(MARKERS))
    tracked = calibrate_with(MarkerFrontend(MARKERS), tracker)
    assert trajectory_error_mm(tracked) < 0.3 * trajectory_error_mm(alone)
    (finding,) = (f for f in tracked.findings if f.code == "position-fit")
    assert finding.severity == "info" and 0 < finding.values["rms_mm"] < 0.06
    assert "<h2>Tracker</h2>" in (tmp_path / "recording-report-imucam.html").read_text()
