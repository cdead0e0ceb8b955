"""OpenCV's lenses with k3 and with a rational factor, through each command."""

import json

import numpy as np
import pytest
import yaml

from gtcalib import read_camchain
from gtcalib.rig.document import format_document
from gtcalib.simulation.lenses import project, unproject
from gtcalib.simulation.scenario import truth_content
from scripts.programs import common
from tests.helpers import LENSES, assert_close, flags, simulate

MODELS = ("pinhole-radtan5", "pinhole-rational")


def largest_miss_px(lens, true):
    pixels = np.stack(np.meshgrid(np.linspace(20, 620, 20), np.linspace(20, 460, 20)), axis=-1)
    return np.abs(project(lens, unproject(true, pixels))[0] - pixels).max()


@pytest.mark.parametrize("model", MODELS)
def test_simulate_cameras_and_calibrate(run, tmp_path, model):
    scenario, sim = tmp_path / "scenario.yaml", tmp_path / "sim"
    scenario.write_text(format_document(truth_content(simulate(LENSES[model]).scenario)))
    assert run("simulate", "--scenario", scenario, "--output-dir", sim)[0] == 0
    assert read_camchain(sim / "camchain.yaml")[0].lens == LENSES[model]
    unknown = "--bag", sim / "recording", "--target", sim / "target.yaml", "--models", model
    for name, command, output in (
        ("cameras", ("cameras", *unknown), "camchain"),
        ("given", ("calibrate", *flags(sim)), "camchain-imucam"),
        ("found", ("calibrate", *unknown), "camchain-imucam"),
    ):
        status, text = run(*command, "--output-dir", tmp_path / name)
        assert status == 0 and "Verdict: good" in text, text
        camchain = tmp_path / name / f"recording-{output}.yaml"
        for camera in read_camchain(camchain):
            assert camera.lens.model_name == model
            assert largest_miss_px(camera.lens, LENSES[model]) < 0.3
        if command[0] == "calibrate":
            assert_close(
                *map(common.read_extrinsics, (camchain, sim / "truth.yaml")), 0.04, 1, 0.08
            )
    result = json.loads((tmp_path / "found/recording-result.json").read_text())
    (lens, _) = (entry for entry in result["estimates"] if entry["name"] == "lens")
    assert lens["labels"] == list(LENSES[model].parameter_names) and min(lens["sigma"]) > 0


@pytest.mark.parametrize("model", MODELS)
def test_a_lens_that_needs_fewer_coefficients_still_converges(run, corner_folder, tmp_path, model):
    """A rational factor can then gain any common term above and below."""
    files = "--bag", corner_folder / "recording", "--target", corner_folder / "target.yaml"
    for command in ("cameras", "calibrate"):
        status, text = run(command, *files, "--models", model, "--output-dir", tmp_path)
        assert status == 0 and "Verdict: good" in text, text


@pytest.mark.parametrize(
    ("distortion", "coefficients", "model"),
    [
        ("plumb_bob", [0.1, 0.2, 0.3, 0.4], "pinhole-radtan"),
        ("plumb_bob", [0.1, 0.2, 0.3, 0.4, 0.0], "pinhole-radtan"),
        ("plumb_bob", [0.1, 0.2, 0.3, 0.4, 0.5], "pinhole-radtan5"),
        ("radtan", [0.1, 0.2, 0.3, 0.4, 0.5], "pinhole-radtan5"),
        ("rational_polynomial", [0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8], "pinhole-rational"),
    ],
)
def test_a_camchain_may_use_the_names_of_ros(tmp_path, distortion, coefficients, model):
    entry = {
        "camera_model": "pinhole",
        "intrinsics": [400, 400, 320, 240],
        "resolution": [640, 480],
    }
    entry |= {"distortion_model": distortion, "distortion_coeffs": coefficients}
    (tmp_path / "chain.yaml").write_text(yaml.safe_dump({"cam0": entry}))
    (camera,) = read_camchain(tmp_path / "chain.yaml")
    assert camera.lens.model_name == model
    assert list(camera.lens.distortion_coeffs) == [number for number in coefficients if number]
