import json
import shutil

import numpy as np
import pytest
import yaml

from gtcalib import InputError, read_camchain, read_imu, read_imu_calibration, read_target
from gtcalib.rig.kalibr import camchain_content
from tests.helpers import flags


def test_basalts_json(data):
    path = data / "samples/basalt_calibration.json"
    content, cameras = json.loads(path.read_text())["value0"], read_camchain(path)
    named = content["intrinsics"][1]["intrinsics"]
    assert dict(zip(cameras[1].lens.parameter_names, cameras[1].lens.parameters, strict=True)) == {
        {"fx": "fu", "fy": "fv", "cx": "pu", "cy": "pv"}.get(key, key): value
        for key, value in named.items()
    }
    assert cameras[1].T_cn_cnm1[0, 3] == pytest.approx(-0.105, abs=0.006)
    assert read_imu(path).gyroscope_noise_density == content["gyro_noise_std"][0]


def test_basalts_unified_model_and_grid(tmp_path):
    lens = {
        "camera_type": "ucm",
        "intrinsics": {"fx": 200, "fy": 201, "cx": 320, "cy": 240, "alpha": 0.6},
    }
    pose = dict.fromkeys(("px", "py", "pz", "qx", "qy", "qz"), 0) | {"qw": 1}
    (tmp_path / "c.json").write_text(
        json.dumps(
            {"value0": {"intrinsics": [lens], "T_imu_cam": [pose], "resolution": [[640, 480]]}}
        )
    )
    pixel = read_camchain(tmp_path / "c.json")[0].lens.project([[0.6, 0, 0.8]])[0][0]
    assert pixel[0] == pytest.approx(320 + 200 * 0.6 / (0.6 + 0.4 * 0.8))
    (tmp_path / "g.json").write_text(
        '{\n\t"tagCols":6,"tagRows":5,\n\t"tagSize":0.088,"tagSpacing":0.3}'
    )
    assert read_target(tmp_path / "g.json").rows == 5


def test_eurocs_and_openvins_files(data):
    published = read_camchain(data / "euroc-imu-april/camchain.yaml")
    assert read_camchain(data / "samples/euroc_cam0_sensor.yaml")[0].lens == published[0].lens
    assert [c.lens for c in read_camchain(data / "samples/openvins_imucam_chain.yaml")] == [
        c.lens for c in published
    ]
    for name in ("euroc_imu0_sensor", "openvins_imu_chain"):
        imu = read_imu(data / f"samples/{name}.yaml")
        assert (imu.update_rate, imu.gyroscope_noise_density) == (200, 1.6968e-04)


def test_a_result_serves_as_every_input(run, corner_folder, tmp_path):
    assert run("calibrate", *flags(corner_folder), "--output-dir", tmp_path)[0] == 0
    path = tmp_path / "recording-result.json"
    assert (
        camchain_content(read_camchain(path))["cam0"]
        == camchain_content(read_camchain(corner_folder / "camchain.yaml"))["cam0"]
    )
    assert read_imu_calibration(path).gyroscope_bias == pytest.approx(
        (0.004, -0.012, 0.007), abs=3e-4
    )
    again = [part for flag in ("--cams", "--imu", "--target", "--prior") for part in (flag, path)]
    assert (
        run(
            "calibrate",
            "--bag",
            corner_folder / "recording",
            *again,
            "--fix-camera-chain",
            "--output-dir",
            tmp_path / "again",
        )[0]
        == 0
    )
    for change, message in (
        ({"format_version": 2}, "later gtcalib"),
        ({"verdict": "failed"}, "failed"),
    ):
        (tmp_path / "other.json").write_text(json.dumps(json.loads(path.read_text()) | change))
        with pytest.raises(InputError, match=message):
            read_camchain(tmp_path / "other.json")


def test_a_folders_sensor_files_stand_in_for_flags(run, corner_folder, tmp_path):
    bag = shutil.copytree(corner_folder / "recording", tmp_path / "run")
    truth = yaml.safe_load((corner_folder / "truth.yaml").read_text())
    arguments = ("--bag", bag, "--target", corner_folder / "target.yaml")
    status, output = run("calibrate", *arguments)
    assert status == 0 and "found from the images" in output
    for name in ("cam0", "cam1"):
        entry = {key: truth[name][key] for key in ("camera_model", "intrinsics", "resolution")}
        entry |= {
            "distortion_model": "radial-tangential",
            "distortion_coefficients": truth[name]["distortion_coeffs"],
        }
        entry["T_BS"] = {
            "rows": 4,
            "cols": 4,
            "data": np.linalg.inv(truth[name]["T_cam_imu"]).ravel().tolist(),
        }
        (bag / f"mav0/{name}/sensor.yaml").write_text("%YAML:1.0\n" + yaml.safe_dump(entry))
    status, output = run("calibrate", *arguments, "--fix-camera-chain")
    assert status == 0 and "has no --imu file" in output and "Verdict: good" in output
    assert read_imu(tmp_path / "run-imu.yaml").accelerometer_noise_density == pytest.approx(
        2e-3, rel=0.2
    )
    noise = {
        key: value for key, value in truth["imu0"].items() if key.endswith(("walk", "density"))
    }
    (bag / "mav0/imu0/sensor.yaml").write_text(yaml.safe_dump(noise | {"rate_hz": 200}))
    assert run("calibrate", *arguments)[0] == 0
    assert read_imu(tmp_path / "run-imu.yaml") == read_imu(corner_folder / "imu.yaml")
