"""The default on rigs with flaws: its errors, its sigmas, and what it writes."""

import json
from dataclasses import replace

import numpy as np
import pytest
import yaml

from gtcalib import Options, calibrate_imu_camera, read_camchain
from gtcalib.rig.stored import read_extrinsics
from gtcalib.simulation.imperfections import Warp
from gtcalib.simulation.ordinary import expected_extrinsics
from gtcalib.simulation.scenario import Scenario, Shutter
from gtcalib_factors import ImuCalibration
from scripts.programs import ordinary_rigs
from scripts.programs.common import Extrinsics
from scripts.programs.ordinary_rigs import ordinary_rig, trial
from scripts.programs.trials import covered
from tests.helpers import (
    assert_close,
    assert_true,
    calibrate,
    finding,
    flags,
    inputs,
    number_after,
    simulate,
)


@pytest.mark.long
def test_ordinary_rigs():
    trials = [trial(seed) for seed in range(20)]
    sizes = np.array([each.sizes for each in trials])
    assert (np.median(sizes, axis=0) < (0.02, 0.5, 0.02)).all(), sizes
    assert (sizes < (0.08, 1.5, 0.1)).all(), sizes
    assert sum(each.verdict == "good" for each in trials) >= 18
    assert 0.9 <= covered(trials) <= 0.99


def test_the_papers_model_is_far_off_on_an_ordinary_rig():
    assert trial(1, options=Options(paper_model=True)).sizes[1] > 1.5


@pytest.mark.long
@pytest.mark.parametrize("kind", ordinary_rigs.UNMODELLED)
def test_a_flaw_that_is_not_modelled_is_never_wrong_and_good(kind):
    trials = [trial(seed, kind) for seed in (1, 8, 15, 21, 31, 33)]
    assert not [each for each in trials if each.is_wrong_and_good]


def test_a_long_recording_does_not_shrink_the_scene():
    """Only priors hold the scale, against the pull of every interval's noise."""
    simulation = simulate(duration_s=300, camera_rate_hz=5, imu_noise_scale=3)
    result = calibrate(simulation)
    assert result.recordings[0].board_shape.stretch_x == pytest.approx(0, abs=5e-4)


def test_outliers_do_not_pass_for_errors_that_last():
    slow = {"speed": 0.6, "corner_noise_px": 0.5, "duration_s": 20}
    clean, spoiled = (calibrate(simulate(**slow, outlier_share=share)) for share in (0, 0.03))
    sigmas = [result.cameras[0].sigma.translation_m.max() for result in (spoiled, clean)]
    assert sigmas[0] < 2 * sigmas[1]


FLAWS = {
    "board-shape": ({"board_bend_m": (3e-3, 0, 0)}, "The board is", 3.0),
    "accel-delay": ({"accelerometer_delay_s": 0.004}, "accelerometer is", 4.0),
    "rolling-shutter": ({"shutters": {0: Shutter(line_delay=5e-5)}}, "readout of", 24.0),
}


@pytest.mark.parametrize("code", FLAWS)
def test_a_flaw_is_named_with_its_size_and_what_it_would_have_cost(code):
    conditions, lead, size = FLAWS[code]
    simulation = simulate(**conditions)
    result = calibrate(simulation)
    assert_true(result, simulation)
    (entry,) = result.findings
    assert (entry.code, entry.severity, result.verdict) == (code, "info", "good")
    assert number_after(entry.message, lead) == pytest.approx(size, rel=0.1)
    (flaw,) = (flaw for flaw in result.flaws if flaw.seen)
    assert flaw.cost[1] > 1 and not flaw.written


def test_each_corners_own_offset():
    simulation = simulate(board_scatter_m=3e-4)
    result, drawn = calibrate(simulation), simulation.scenario.board.points
    recording = result.recordings[0]
    true = Warp(drawn, simulation.scenario.conditions).corners(drawn)
    found = recording.board_shape.apply(drawn + recording.corner_offsets.offsets_m)
    assert np.std(found - true) < 0.35 * np.std(true - drawn)
    assert_true(result, simulation)


def test_spikes_in_the_imu_have_no_pull():
    simulation = simulate()
    recording = simulation.recording()
    accel = recording.imu.accel.copy()
    accel[500::700] += 3.0
    spiked = replace(recording, imu=recording.imu.with_readings(recording.imu.gyro, accel))
    assert_close(
        calibrate(simulation, spiked).cameras, calibrate(simulation).cameras, 0.01, 0.2, 0.01
    )


def test_flaws_are_written_only_on_request(tmp_path):
    simulation = ordinary_rig(1)
    scenario, rig = simulation.scenario, inputs(simulation)
    plain = calibrate_imu_camera(*rig, output_dir=tmp_path)
    camchain = tmp_path / "recording-camchain-imucam.yaml"
    assert [c.lens for c in read_camchain(camchain)] == [c.lens for c in simulation.cameras]
    assert "line_delay" not in camchain.read_text()
    imu = yaml.safe_load((tmp_path / "recording-imu.yaml").read_text())["imu0"]
    assert imu["model"] == "calibrated"
    shift_s = scenario.conditions.timeshift_cam_imu
    folded = [Extrinsics(T, shift_s) for T in expected_extrinsics(scenario)]
    assert_close(plain.cameras, folded, 0.02, 1, 0.02)

    result = json.loads((tmp_path / "recording-result.json").read_text())
    estimates = {(entry["name"], entry["owner"]): entry for entry in result["estimates"]}
    for flaw in result["flaws"][:-1]:  # The last is the drift, which is no one block.
        assert min(estimates[flaw["name"], flaw["owner"]]["sigma"]) > 0
    delay, true_s = (
        estimates["accelerometer_delay", "imu0"],
        scenario.conditions.accelerometer_delay_s,
    )
    assert delay["value"][0] == pytest.approx(true_s, abs=4 * delay["sigma"][0])
    offsets = result["recordings"][0]["corner_offsets"]
    assert np.shape(offsets["offset_m"]) == np.shape(offsets["sigma_m"]) == (144, 3)
    assert result["timing_s"]["refine"] > 0

    asked = Options(refine_intrinsics=True, imu_models=("scale-misalignment",))
    assert_true(calibrate_imu_camera(*rig, asked), simulation, 0.04, 1, 0.02)


def test_the_raw_gyroscopes_bias_has_what_it_reads_of_gravity():
    simulation = simulate(imu_truths={0: ImuCalibration(A=2e-4 * np.eye(3))})
    conditions, result = simulation.scenario.conditions, calibrate(simulation)
    expected = conditions.gyroscope_bias + 2e-4 * simulation.imu.accel.mean(axis=0)
    np.testing.assert_allclose(result.gyroscope_bias, expected, atol=2e-4)


def test_flags_hold_what_they_name(run, corner_folder, tmp_path):
    def result(*more):
        assert run("calibrate", *flags(corner_folder), "--output-dir", tmp_path, *more)[0] == 0
        return json.loads((tmp_path / "recording-result.json").read_text())

    def names(result):
        return {flaw["name"] for flaw in result["flaws"]}

    held = result(
        *("--gravity", 9.81, "--bias-model", "constant", "--reprojection-sigma", 0.7),
        *("--imu-models", "calibrated"),
    )
    assert np.linalg.norm(held["gravity"]) == pytest.approx(9.81, abs=1e-12)
    assert held["options"]["corner_sigma_px"] == pytest.approx(0.7)
    assert names(result()) - names(held) == {"gravity_norm", "bias_drift", "imu_intrinsics"}
    paper = result("--paper-model")
    assert paper["flaws"] == [] and paper["timing_s"]["refine"] == 0


def test_a_gravity_that_is_held_wrongly_is_found_out():
    findings = calibrate(simulate(), gravity_norm=9.5).findings
    finding(findings, "imu-units", "warning", "--gravity")


def test_an_ordinary_rig_from_the_command_line(run, tmp_path):
    assert run("simulate", "--ordinary", "--output-dir", tmp_path)[0] == 0
    assert read_camchain(tmp_path / "camchain.yaml")[0].lens != Scenario().cameras[0].lens
    assert run("calibrate", *flags(tmp_path))[0] == 0
    found, expected = (
        [
            Extrinsics(entry.T_cam_imu, entry.timeshift_s)
            for entry in read_extrinsics(tmp_path / name)
        ]
        for name in ("recording-result.json", "expected.yaml")
    )
    assert_close(found, expected, 0.02, 1, 0.02)


def test_the_result_for_a_large_board_can_be_read_back(corner_folder, tmp_path):
    files = (corner_folder / name for name in ("camchain.yaml", "imu.yaml", "target.yaml"))
    calibrate_imu_camera(corner_folder / "recording", *files, output_dir=tmp_path)
    path = tmp_path / "recording-result.json"
    content = json.loads(path.read_text())
    content["recordings"][0]["corner_offsets"]["offset_m"] *= 400
    path.write_text(json.dumps(content))
    assert path.stat().st_size > 1e6 and len(read_extrinsics(path)) == 2


def test_sharp_corners_and_a_rolling_shutter_do_not_hold_the_lever_arm_at_its_guess():
    """Such images show the camera's velocity, in which the lever arm has a part."""
    rolling = Shutter(line_delay=22e-3 / 480)
    simulation = simulate(
        duration_s=20, camera_rate_hz=12, corner_noise_px=0.03, shutters={0: rolling, 1: rolling}
    )
    result = calibrate(simulation)
    assert result.verdict == "good", result.findings
    assert_true(result, simulation, 0.02, 0.8, 0.03)
