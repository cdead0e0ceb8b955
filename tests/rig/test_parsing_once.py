"""A command that takes several things from a stored file parses it once."""

import json
from collections import Counter
from pathlib import Path

import pytest
import yaml

import gtcalib
from gtcalib.fleet.judging import read_tolerances
from gtcalib.rig import document
from gtcalib.rig.stored import read_extrinsics
from scripts.programs.pin_release import RELEASES

STORED = RELEASES / "0.1.0-d8d59c7"
RESULT, BASALT = "plain/recording-result.json", "exports/plain/basalt/calibration.json"
CAMCHAIN, IMU = "plain/recording-camchain-imucam.yaml", "plain/recording-imu.yaml"


@pytest.fixture
def parses(monkeypatch):
    """How often each file's text was read to be parsed, by its path within `STORED`."""
    counts, read_text = Counter(), document.read_text

    def counted(path, *limits):
        counts[path.as_posix()] += 1
        return read_text(path, *limits)

    monkeypatch.setattr(document, "read_text", counted)
    monkeypatch.chdir(STORED)
    return counts


@pytest.mark.parametrize(
    ("arguments", "files"),
    [
        ([RESULT], [RESULT]),
        ([RESULT, "--imu", RESULT], [RESULT]),
        ([BASALT], [BASALT]),
        ([CAMCHAIN], [CAMCHAIN, IMU, RESULT]),
        ([CAMCHAIN, "--imu", RESULT], [CAMCHAIN, RESULT]),
    ],
)
def test_export_parses_each_file_once(run, parses, tmp_path, arguments, files):
    status, output = run("export", *arguments, "--format", "openvins", "--output-dir", tmp_path)
    assert status == 0, output
    assert parses == dict.fromkeys(files, 1)


@pytest.mark.parametrize("other", [CAMCHAIN, BASALT])
def test_compare_parses_each_file_once(run, parses, other):
    assert run("compare", RESULT, other)[0] == 0
    assert parses == {RESULT: 1, other: 1}


def test_tolerances_and_their_reference_are_parsed_once(parses):
    read_tolerances(Path("tolerances.yaml"))
    assert parses == {"tolerances.yaml": 1, "plain/truth.yaml": 1}


def test_a_sensor_file_is_parsed_once_and_its_folder_gives_the_topic(parses):
    path = "exports/plain/euroc/mav0/cam1/sensor.yaml"
    assert gtcalib.read_camchain(path)[0].rostopic == "/cam1/image_raw"
    assert parses == {path: 1}


def test_sigmas_are_a_result_s_whatever_other_keys_a_camera_has(tmp_path):
    result = json.loads((STORED / RESULT).read_text())
    camera = result["cameras"][0]
    (tmp_path / "prior.yaml").write_text(yaml.safe_dump({"cam0": camera}))
    assert read_extrinsics(tmp_path / "prior.yaml")[0].sigma is None

    del camera["frames"]
    (tmp_path / "result.json").write_text(json.dumps(result))
    sigma = read_extrinsics(tmp_path / "result.json")[0].sigma
    assert sigma[:3].tolist() == camera["sigma"]["rotation_deg"]
