import errno
import json
import re
from dataclasses import replace
from pathlib import Path

import gtsam
import numpy as np
import pytest
import yaml

from gtcalib import InputError, Options, calibrate_imu_camera, read_camchain, read_imu
from gtcalib.files import write_files
from gtcalib.simulation.sensors import EPOCH_NS
from scripts.programs.common import read_extrinsics
from tests.helpers import assert_close, inputs, keep_corners, simulate, truth

SIMULATION = simulate(duration_s=20)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("results")
    recording = keep_corners(SIMULATION.recording(), lambda camera, t, ids: np.abs(t - 9) > 0.5)
    recording, cameras, imu, board = inputs(SIMULATION, recording)
    cameras = [
        replace(camera, other_keys={"cam_overlaps": [1 - i]}) for i, camera in enumerate(cameras)
    ]
    calibrate_imu_camera(recording, cameras, imu, board, output_dir=folder, export_poses=True)
    return folder


def test_camchain(folder):
    path = folder / "recording-camchain-imucam.yaml"
    assert_close(read_extrinsics(path), truth(SIMULATION), 0.04, 1, 0.08)
    content = yaml.safe_load(path.read_text())
    assert list(content) == ["cam0", "cam1"]
    first, second = content.values()
    np.testing.assert_allclose(
        np.array(second["T_cn_cnm1"]) @ first["T_cam_imu"], second["T_cam_imu"], atol=1e-12
    )
    assert "T_cn_cnm1" not in first and first["cam_overlaps"] == [1]
    assert path.read_text().startswith("cam0:\n  T_cam_imu:\n  - [")
    assert read_camchain(path)[1].lens == SIMULATION.cameras[1].lens


def test_imu(folder):
    entry = yaml.safe_load((folder / "recording-imu.yaml").read_text())["imu0"]
    assert (entry["model"], entry["time_offset"], entry["T_i_b"]) == (
        "calibrated",
        0.0,
        np.eye(4).tolist(),
    )
    assert read_imu(folder / "recording-imu.yaml") == SIMULATION.scenario.imu


def test_json_and_text_agree_with_the_camchain(folder):
    result = json.loads((folder / "recording-result.json").read_text())
    text = (folder / "recording-results-imucam.txt").read_text()
    assert result["format_version"] == 1
    assert {"detect", "initialize", "solve", "total"} <= result["timing_s"].keys()
    assert {"gyroscope_bias", "accelerometer_bias", "gravity"} <= result.keys()
    extrinsics = read_extrinsics(folder / "recording-camchain-imucam.yaml")
    for i, (camera, mounting) in enumerate(zip(result["cameras"], extrinsics, strict=True)):
        assert camera["T_cam_imu"] == mounting.T_cam_imu.tolist()
        assert camera["frames"] == 400 - 21 and camera["corners"] > 100 * camera["frames"]
        assert camera["reprojection_mean_px"] == pytest.approx(0.2 * np.sqrt(np.pi / 2), rel=0.03)
        for label, expected in (
            ("T_ci", mounting.T_cam_imu),
            ("T_ic", np.linalg.inv(mounting.T_cam_imu)),
        ):
            printed = re.findall(rf"{label}: .*\n\[\[(.*?\n.*?\n.*?\n.*?)\]\]", text)[i]
            np.testing.assert_allclose(
                np.array(re.findall(r"[-\d.]+", printed), float), expected.ravel(), atol=1e-8
            )
        assert f"(t_imu = t_cam + shift)\n{mounting.timeshift_cam_imu}\n" in text
        assert f"(cam{i}) [px]:     mean {camera['reprojection_mean_px']}," in text


def test_poses_are_what_their_header_says(folder):
    path = folder / "recording-poses-imucam-imu0.csv"
    assert "q_RS_w [], q_RS_x" in path.read_text().splitlines()[0]
    stamps = np.loadtxt(path, np.int64, delimiter=",", usecols=0)
    rows = np.loadtxt(path, delimiter=",", usecols=range(1, 8))
    assert np.isin(stamps, SIMULATION.imu.stamp_ns).all() and len(stamps) == 3990
    true = SIMULATION.motion.T_board_imu((stamps - EPOCH_NS) / 1e9)
    np.testing.assert_allclose(rows[:, :3], true[:, :3, 3], atol=1.5e-3)
    np.testing.assert_allclose(
        [gtsam.Rot3(*q).matrix() for q in rows[:, 3:]], true[:, :3, :3], atol=1e-3
    )


def test_no_timeshift_is_written_when_none_was_estimated(tmp_path):
    simulation = simulate(duration_s=10, timeshift_cam_imu=0)
    result = calibrate_imu_camera(
        *inputs(simulation), Options(estimate_timeshift=False), output_dir=tmp_path
    )
    assert result.cameras[0].timeshift_cam_imu == 0
    assert "timeshift" not in (tmp_path / "recording-camchain-imucam.yaml").read_text()


@pytest.mark.parametrize(
    ("fault", "raised"),
    [
        (OSError(errno.ENOSPC, "No space left on device"), InputError),
        (KeyboardInterrupt(), KeyboardInterrupt),
    ],
)
def test_a_failed_write_leaves_the_earlier_result_whole(tmp_path, monkeypatch, fault, raised):
    write_files(tmp_path, {"a": "old a", "b": "old b"})
    write_bytes = Path.write_bytes

    def fail_on_the_second(path, data):
        write_bytes(path, data[:2] if path.name == "b" else data)
        if path.name == "b":
            raise fault

    monkeypatch.setattr(Path, "write_bytes", fail_on_the_second)
    with pytest.raises(raised):
        write_files(tmp_path, {"a": "new a", "b": "new b"})
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {
        "a": "old a",
        "b": "old b",
    }
