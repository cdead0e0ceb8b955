import json
from xml.etree import ElementTree

import cv2
import gtsam
import numpy as np
import pytest
import yaml

from gtcalib import read_camchain
from gtcalib.rig.document import format_document, read_document
from gtcalib.rig.kalibr import camchain_content, imu_calibration_content
from gtcalib_factors import ImuCalibration, Lens
from tests.helpers import LENSES, flags, number_after, pose, simulate

FORMATS = "openvins", "vins-fusion", "orb-slam3", "basalt", "euroc", "ros"


def storage(path):
    return cv2.FileStorage(str(path), cv2.FILE_STORAGE_READ)


def listed(node):
    return [listed(node.at(i)) for i in range(node.size())] if node.isSeq() else node.real()


@pytest.fixture
def euroc(run, data, tmp_path):
    """Exports the published calibration, with a time offset. Gives the folder and the output."""
    folder = data / "euroc-imu-april"
    chain, published = (
        yaml.safe_load((folder / name).read_text())
        for name in ("camchain.yaml", "reference/published.yaml")
    )
    content = {name: chain[name] | published[name] | {"timeshift_cam_imu": 0.004} for name in chain}
    (tmp_path / "a-camchain-imucam.yaml").write_text(yaml.safe_dump(content))
    (tmp_path / "a-imu.yaml").write_text((folder / "imu.yaml").read_text())

    def export(consumer):
        status, output = run(
            "export",
            tmp_path / "a-camchain-imucam.yaml",
            "--format",
            consumer,
            "--output-dir",
            tmp_path / "out",
        )
        assert status == 0, output
        return tmp_path / "out", output

    return export


@pytest.fixture
def sensor(data):
    """EuRoC's own file for cam0."""
    content = yaml.safe_load(
        (data / "samples/euroc_cam0_sensor.yaml").read_text().partition("\n")[2]
    )
    return content | {"T": np.reshape(content["T_BS"]["data"], (4, 4))}


def test_openvins(euroc, sensor, data):
    folder, _ = euroc("openvins")
    ours = storage(folder / "kalibr_imucam_chain.yaml")
    theirs = storage(data / "samples/openvins_imucam_chain.yaml")
    for camera in ("cam0", "cam1"):
        for key in ("T_imu_cam", "intrinsics", "distortion_coeffs", "resolution"):
            a, b = (listed(file.getNode(camera).getNode(key)) for file in (ours, theirs))
            np.testing.assert_allclose(a, b, atol=1e-8)
    assert ours.getNode("cam0").getNode("timeshift_cam_imu").real() == 0.004
    ours = storage(folder / "kalibr_imu_chain.yaml")
    theirs = storage(data / "samples/openvins_imu_chain.yaml")
    assert set(ours.getNode("imu0").keys()) == set(theirs.getNode("imu0").keys())
    for key in ("Tw", "Ta", "Tg", "R_IMUtoGYRO", "R_IMUtoACC", "gyroscope_noise_density"):
        np.testing.assert_allclose(
            *(listed(file.getNode("imu0").getNode(key)) for file in (ours, theirs))
        )


def test_vins_fusion(euroc, sensor):
    folder, _ = euroc("vins-fusion")
    config = storage(folder / "config.yaml")
    np.testing.assert_allclose(config.getNode("body_T_cam0").mat(), sensor["T"], atol=1e-8)
    assert config.getNode("td").real() == 0.004 and config.getNode("num_of_cam").isInt()
    assert config.getNode("gyr_n").real() == pytest.approx(1.6968e-4 * 20)
    camera = storage(folder / config.getNode("cam0_calib").string())
    assert camera.getNode("model_type").string() == "PINHOLE"
    assert camera.getNode("projection_parameters").getNode("cy").real() == sensor["intrinsics"][3]
    assert (
        camera.getNode("distortion_parameters").getNode("p2").real()
        == sensor["distortion_coefficients"][3]
    )


def test_orb_slam3(euroc, sensor):
    folder, output = euroc("orb-slam3")
    settings = storage(folder / "settings.yaml")
    np.testing.assert_allclose(settings.getNode("IMU.T_b_c1").mat(), sensor["T"], atol=1e-6)
    baseline = settings.getNode("Stereo.T_c1_c2").mat()
    assert baseline.dtype == np.float32 and baseline[0, 3] == pytest.approx(0.11, abs=1e-3)
    assert settings.getNode("Camera.fps").isInt() and settings.getNode("IMU.Frequency").isReal()
    assert settings.getNode("Camera1.p1").real() == sensor["distortion_coefficients"][2]
    assert "no time offset. Add +0.004000 s" in output


def test_basalt(euroc, sensor, data):
    folder, output = euroc("basalt")
    ours, theirs = (
        json.loads(path.read_text())["value0"]
        for path in (folder / "calibration.json", data / "samples/basalt_calibration.json")
    )
    assert ours.keys() >= theirs.keys() - {
        "T_mocap_world",
        "T_imu_marker",
        "mocap_time_offset_ns",
        "mocap_to_imu_offset_ns",
    }
    pose = ours["T_imu_cam"][0]
    np.testing.assert_allclose([pose[f"p{axis}"] for axis in "xyz"], sensor["T"][:3, 3], atol=1e-8)
    vector = np.array([pose[f"q{axis}"] for axis in "xyz"])
    turn = 2 * np.arctan2(np.linalg.norm(vector), pose["qw"]) * vector / np.linalg.norm(vector)
    np.testing.assert_allclose(cv2.Rodrigues(turn)[0], sensor["T"][:3, :3], atol=1e-8)
    assert ours["cam_time_offset_ns"] == 4_000_000 and "does not apply it" in output


def test_euroc(euroc, sensor):
    folder, output = euroc("euroc")
    ours = yaml.safe_load((folder / "mav0/cam0/sensor.yaml").read_text())
    np.testing.assert_allclose(ours["T_BS"]["data"], sensor["T"].ravel(), atol=1e-8)
    for key in sensor.keys() - {"T", "T_BS", "comment"}:
        assert ours[key] == sensor[key]
    assert "no time offset" in output


@pytest.fixture
def export_lens(run, corner_folder, tmp_path):
    """Exports a stereo rig with this lens. Gives the status, the output and the folder."""

    def export(lens, consumer, T_cam_imu=None, cameras=(0, 1)):
        simulation = simulate(lens)
        content = camchain_content(simulation.cameras)
        for entry, T in zip(
            content.values(), T_cam_imu or simulation.scenario.T_cam_imu, strict=True
        ):
            entry["T_cam_imu"] = T.tolist()
        (tmp_path / "chain.yaml").write_text(format_document(content))
        flags = "--imu", corner_folder / "imu.yaml", "--output-dir", tmp_path / consumer
        flags += "--cameras", *cameras
        return *run(
            "export", tmp_path / "chain.yaml", "--format", consumer, *flags
        ), tmp_path / consumer

    return export


def written_lens(consumer, folder):
    if consumer == "orb-slam3":
        flat = read_document(folder / "settings.yaml").content
        named = {key[8:]: value for key, value in flat.items() if key.startswith("Camera1.")}
        named |= {
            ours: named[key]
            for ours, key in zip(("fu", "fv", "pu", "pv"), ("fx", "fy", "cx", "cy"), strict=True)
        }
        return Lens.of_model("pinhole-radtan5" if "p1" in named else "pinhole-equi", named)
    name = {
        "openvins": "kalibr_imucam_chain.yaml",
        "vins-fusion": "config.yaml",
        "basalt": "calibration.json",
        "euroc": "mav0/cam0/sensor.yaml",
        "ros": "cam0.yaml",
    }
    return read_camchain(folder / name[consumer])[0].lens


@pytest.mark.parametrize("model", LENSES)
def test_a_lens_is_carried_or_fitted_to_the_stated_error_or_refused(export_lens, model):
    carried = {
        "pinhole-radtan5": ("vins-fusion", "orb-slam3", "basalt", "ros"),
        "pinhole-rational": ("vins-fusion", "basalt", "ros"),
        "pinhole-fov": (),
        "omni-none": ("vins-fusion", "basalt"),
        "omni-radtan": ("vins-fusion",),
        "eucm-none": ("basalt",),
        "ds-none": ("basalt",),
    }.get(model, FORMATS)
    pixels = np.random.default_rng(0).uniform(0, (639, 479), (2000, 2))
    rays, valid = LENSES[model].unproject(pixels)
    for consumer in FORMATS:
        status, output, folder = export_lens(LENSES[model], consumer, cameras=[0])
        if status:
            assert consumer not in carried and "p1" in LENSES[model].named
            assert status == 2 and number_after(output, "up to") > 0.5 and not folder.exists()
            continue
        misses = written_lens(consumer, folder).project(rays[valid])[0] - pixels[valid]
        stated_px = 1e-5 if consumer in carried else number_after(output, "at most") + 0.002
        assert np.linalg.norm(misses, axis=1).max() <= stated_px <= 0.502


@pytest.mark.parametrize("model", ["pinhole-radtan", "pinhole-equi"])
def test_ros_rectifies_a_stereo_pair(export_lens, model):
    folder, heights = export_lens(LENSES[model], "ros")[2], []
    points = np.array([[2.0, 0.3, -0.2, 1], [1.0, -0.4, 0.3, 1]]).T  # In the IMU's frame.
    for index, T in enumerate(simulate().scenario.T_cam_imu):
        info = read_document(folder / f"cam{index}.yaml")
        P = np.reshape(info.entries("projection_matrix"), (3, 4))
        seen = P[:, :3] @ info.matrix("rectification_matrix", 3) @ (T @ points)[:3]
        heights.append(seen[1] / seen[2])
    np.testing.assert_allclose(*heights, atol=1e-6)
    assert P[0, 3] / P[0, 0] == pytest.approx(-0.11, abs=0.002)


@pytest.mark.parametrize("turn", [(0.3, -1.0, 2.0), (0, np.pi / 2, 0), (1.2092, -1.2092, 1.2092)])
def test_the_urdf_holds_each_cameras_pose(export_lens, turn):
    T = pose(turn, (0.1, -0.2, 0.03))
    folder = export_lens(LENSES["pinhole-none"], "ros", [T.inverse().matrix()] * 2)[2]
    origin = ElementTree.parse(folder / "rig.urdf").find("joint/origin")
    xyz, rpy = (np.array(origin.get(key).split(), float) for key in ("xyz", "rpy"))
    assert gtsam.Pose3(gtsam.Rot3.RzRyRx(*rpy), xyz).equals(T, 1e-7)


def test_basalt_would_correct_a_sample_as_we_do(run, corner_folder, tmp_path):
    random = np.random.default_rng(0)
    M_a, M_g = np.eye(3) + np.tril(random.normal(0, 0.02, (2, 3, 3)))
    C = cv2.Rodrigues(np.array([0.01, -0.02, 0.03]))[0]
    imu = yaml.safe_load((corner_folder / "imu.yaml").read_text())
    imu |= imu_calibration_content(
        ImuCalibration(M_a=M_a, M_g=M_g, C_gyro_i=C), "scale-misalignment"
    )
    (tmp_path / "imu.yaml").write_text(format_document({"imu0": imu}))
    assert (
        run(
            "export",
            corner_folder / "truth.yaml",
            "--imu",
            tmp_path / "imu.yaml",
            "--format",
            "basalt",
            "--output-dir",
            tmp_path,
        )[0]
        == 0
    )
    content = json.loads((tmp_path / "calibration.json").read_text())["value0"]
    xx, yx, zx, yy, zy, zz = content["calib_accel_bias"][3:]
    accel = [[xx, 0, 0], [yx, yy, 0], [zx, zy, zz]]
    gyro = np.reshape(content["calib_gyro_bias"][3:], (3, 3)).T
    np.testing.assert_allclose((np.eye(3) + accel) @ M_a, np.eye(3), atol=1e-9)
    np.testing.assert_allclose((np.eye(3) + gyro) @ M_g @ C, np.eye(3), atol=1e-9)


def test_our_json_and_our_yaml_export_alike_and_compare(run, corner_folder, tmp_path):
    assert run("calibrate", *flags(corner_folder), "--output-dir", tmp_path)[0] == 0
    result, chain = tmp_path / "recording-result.json", tmp_path / "recording-camchain-imucam.yaml"
    for source in (result, chain):
        assert (
            run(
                "export",
                source,
                "--format",
                "vins-fusion",
                "--output-dir",
                tmp_path / source.suffix[1:],
            )[0]
            == 0
        )
    assert (tmp_path / "json/config.yaml").read_text() == (
        tmp_path / "yaml/config.yaml"
    ).read_text()

    content = yaml.safe_load(chain.read_text())
    T = np.array(content["cam0"]["T_cam_imu"])
    T[:3, :3], T[1, 3] = cv2.Rodrigues(np.radians([0, 0, 0.5]))[0] @ T[:3, :3], T[1, 3] + 0.002
    content["cam0"] |= {
        "T_cam_imu": T.tolist(),
        "timeshift_cam_imu": content["cam0"]["timeshift_cam_imu"] - 0.003,
    }
    (tmp_path / "moved.yaml").write_text(yaml.safe_dump(content))
    status, output = run("compare", result, tmp_path / "moved.yaml")
    assert [number_after(output, lead) for lead in ("rotation", "translation", "time offset")] == [
        0.5,
        2,
        3,
    ]
    sigma_s = json.loads(result.read_text())["cameras"][0]["sigma"]["timeshift_s"]
    assert status == 0 and number_after(output, "(-3.0000)") == pytest.approx(
        0.003 / sigma_s, abs=0.1
    )


def test_files_with_no_lenses_compare(run, data):
    folder = data / "euroc-imu-april/reference"
    status, output = run("compare", folder / "published.yaml", folder / "basalt-ds.yaml")
    assert status == 0 and number_after(output, "translation") > 0.1 and "Neither" in output


def test_a_failed_result_is_not_exported(run, corner_folder, tmp_path):
    assert (
        run("calibrate", *flags(corner_folder), "--max-iter", 1, "--output-dir", tmp_path)[0] == 1
    )
    status, output = run(
        "export", tmp_path / "recording-result.json", "--format", "euroc", "--output-dir", tmp_path
    )
    assert status == 2 and "failed" in output
