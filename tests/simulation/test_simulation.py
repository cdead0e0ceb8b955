import subprocess
import sys

import numpy as np
import pytest

from gtcalib import AprilGrid, InputError
from gtcalib.frontends.board.detection.apriltag import tag_bits
from gtcalib.simulation.rendering import print_cells
from gtcalib.simulation.scenario import read_scenario
from gtcalib.simulation.sensors import Simulation
from tests.helpers import simulate


def test_the_print_has_kalibrs_codes_upright():
    white = print_cells(AprilGrid(3, 2, 0.1, 0.3), 2, True)[0]
    for tag, code in enumerate([0xD5D628584, 0xD97F18B49, 0xDD280910E]):
        printed = white[4:10, 4 + 11 * tag : 10 + 11 * tag][::-1].ravel()
        assert printed.tolist() == tag_bits()[tag].tolist() == [int(bit) for bit in f"{code:036b}"]


def test_a_still_accelerometer_reads_upwards_with_the_stated_noise():
    simulation = simulate(turn_scale=(0, 0, 0), move_scale=0, accelerometer_bias=(0, 0, 0))
    R_board_imu = simulation.motion.T_board_imu(np.zeros(1))[0, :3, :3]
    np.testing.assert_allclose(
        R_board_imu @ simulation.imu.accel.mean(axis=0), (0, 9.81, 0), atol=0.002
    )
    np.testing.assert_allclose(simulation.imu.accel.std(axis=0), 2e-3 * 200**0.5, rtol=0.04)


def test_runs_without_the_estimators_kernels():
    code = (
        "import sys; from gtcalib.simulation import saving, scenario, sensors;"
        "simulation = sensors.Simulation(scenario.Scenario()); simulation.recording();"
        "simulation.images(0).images[0]; print({'numba', 'gtsam'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"


def test_the_truth_is_a_scenario_that_gives_the_same_recording(corner_folder):
    again = Simulation(read_scenario(corner_folder / "truth.yaml"))
    np.testing.assert_allclose(
        again.corners(1).pixels, simulate(duration_s=15).corners(1).pixels, atol=1e-9
    )


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("recording: {duration: 3}", "duration is unknown"),
        ("recording: {seed: -1}", "seed is -1"),
        ("imu: {}", "imu is unknown"),
    ],
)
def test_a_wrong_scenario(tmp_path, content, message):
    (tmp_path / "scenario.yaml").write_text(content)
    with pytest.raises(InputError, match=f"scenario.yaml.*{message}"):
        read_scenario(tmp_path / "scenario.yaml")
