"""Files that a release wrote still open, and give the values that they hold."""

import csv
import json
import re
import shutil

import numpy as np
import pytest
import yaml
from numpy.testing import assert_allclose, assert_array_equal

import gtcalib
from gtcalib.fleet.devices import Device
from gtcalib.fleet.judging import judge, read_tolerances
from gtcalib.fleet.running import run_device
from gtcalib.rig.prior import read_prior
from gtcalib_factors import optimize
from scripts.programs.common import Extrinsics, rig_files
from scripts.programs.pin_release import EXPORT_FORMATS
from tests.helpers import assert_close, extrinsics_of, flags
from tests.release.breaks import file_leaves

RESULT, CAMCHAIN = "recording-result.json", "recording-camchain-imucam.yaml"
IMU = "recording-imu.yaml"
ROUNDING = 1e-9  # Readers make each rotation orthonormal again.
# The same problem, solved again: in deg, mm and ms, each far below its sigma.
SAME_SOLUTION = 1e-4, 1e-3, 1e-4
NOISE_KEYS = (
    "gyroscope_noise_density",
    "accelerometer_noise_density",
    "gyroscope_random_walk",
    "accelerometer_random_walk",
    "update_rate",
    "rostopic",
)


def load(path):
    """Parse a file without gtcalib's readers."""
    return (json.loads if path.suffix == ".json" else yaml.safe_load)(path.read_text())


def stored_extrinsics(path):
    return [
        Extrinsics(np.array(camera["T_cam_imu"]), camera["timeshift_cam_imu"])
        for camera in load(path)["cameras"]
    ]


def assert_holds_values_of(path, released):
    found = file_leaves(path)
    for key, value in file_leaves(released).items():
        if not key.startswith("notes["):  # The wording of a note may change.
            assert found[key] == pytest.approx(value, abs=ROUNDING), f"{path}: {key}"


@pytest.mark.parametrize(
    ("name", "holder"),
    [
        *(
            (f"{rig}/{name}", f"{rig}/{RESULT}")
            for rig in ("plain", "rich")
            for name in (RESULT, CAMCHAIN)
        ),
        ("plain/recording-result-cam.json", "plain/recording-result-cam.json"),
        ("plain/recording-camchain.yaml", "plain/recording-result-cam.json"),
    ],
)
def test_cameras_are_read(release, name, holder):
    cameras, entries = gtcalib.read_camchain(release / name), load(release / holder)["cameras"]
    for camera, entry in zip(cameras, entries, strict=True):
        for key in ("camera_model", "intrinsics", "distortion_model", "distortion_coeffs"):
            assert_array_equal(getattr(camera.lens, key), entry[key])
        assert (list(camera.resolution), camera.rostopic) == (
            entry["resolution"],
            entry["rostopic"],
        )
    assert cameras[0].T_cn_cnm1 is None
    for camera, entry, before in zip(cameras[1:], entries[1:], entries, strict=False):
        baseline = entry.get("T_cn_cnm1") or entry["T_cam_imu"] @ np.linalg.inv(before["T_cam_imu"])
        assert_allclose(camera.T_cn_cnm1, baseline, atol=ROUNDING)


@pytest.mark.parametrize(
    "name", [f"plain/{RESULT}", f"plain/{IMU}", f"rich/{RESULT}", f"rich/{IMU}", f"still/{IMU}"]
)
def test_the_imu_s_noise_is_read(release, name):
    content, imu = load(release / name), gtcalib.read_imu(release / name)
    entry = content["imus"][0] if "imus" in content else content.get("imu0", content)
    assert [getattr(imu, key) for key in NOISE_KEYS] == [entry[key] for key in NOISE_KEYS]


@pytest.mark.parametrize("name", [RESULT, IMU])
@pytest.mark.parametrize(("rig", "index"), [("plain", 0), ("rich", 0), ("rich", 1)])
def test_imu_calibrations_are_read(release, rig, index, name):
    entry = load(release / rig / RESULT)["imus"][index]
    accel, gyro = entry.get("accelerometers", {}), entry.get("gyroscopes", {})
    expected = {
        "T_i_b": entry["T_i_b"],
        "time_offset_s": entry["time_offset"],
        "M_a": accel.get("M", np.eye(3)),
        "M_g": gyro.get("M", np.eye(3)),
        "C_gyro_i": gyro.get("C_gyro_i", np.eye(3)),
        "A": gyro.get("A", 0),
        "levers": [accel.get(key, [0, 0, 0]) for key in ("rx_i", "ry_i", "rz_i")],
    }
    for key in ("gyroscope_bias", "accelerometer_bias"):
        expected[key] = entry[key] if name == RESULT else 0  # Kalibr's file has no biases.
    calibration = gtcalib.read_imu_calibration(release / rig / name, index)
    for key, value in expected.items():
        assert_allclose(getattr(calibration, key), value, atol=ROUNDING, err_msg=key)


@pytest.mark.parametrize("name", ["target.yaml", RESULT, "recording-result-cam.json"])
def test_the_board_is_read(release, name):
    assert gtcalib.read_target(release / "plain" / name) == gtcalib.AprilGrid(3, 3, 0.15, 0.3)


def test_a_failed_result_is_refused(release):
    with pytest.raises(gtcalib.InputError, match="failed"):
        gtcalib.read_camchain(release / "failed" / RESULT)


@pytest.mark.parametrize(
    ("rig", "name", "consumer"),
    [
        *(("plain", RESULT, consumer) for consumer in EXPORT_FORMATS),
        ("plain", CAMCHAIN, "openvins"),
        ("rich", RESULT, "openvins"),
        ("rich", CAMCHAIN, "openvins"),
    ],
)
def test_an_export_has_the_released_values(release, snapshot, run, tmp_path, rig, name, consumer):
    status, output = run(
        "export", release / rig / name, "--format", consumer, "--output-dir", tmp_path
    )
    assert status == 0, output
    released = release / "exports" / rig / consumer
    paths = list(released.rglob("*.*"))
    released_formats = snapshot["commands"]["gtcalib export"]["--format"]["choices"]
    assert bool(paths) == (consumer in released_formats)
    for path in paths:
        assert_holds_values_of(tmp_path / path.relative_to(released), path)


@pytest.mark.parametrize(("folder", "assumed"), [("no-imu-file", True), ("plain", False)])
def test_an_export_says_if_the_random_walks_were_assumed(release, run, tmp_path, folder, assumed):
    result = release / folder / RESULT
    status, output = run("export", result, "--format", "openvins", "--output-dir", tmp_path)
    assert status == 0, output
    assert ("random walks were assumed" in output) == assumed


@pytest.mark.parametrize(
    ("rig", "name"),
    [
        *((rig, f"{rig}/{name}") for rig in ("plain", "rich") for name in (RESULT, CAMCHAIN)),
        ("plain", "exports/plain/basalt/calibration.json"),
    ],
)
def test_compare_gives_the_distance_from_the_truth(release, run, rig, name):
    status, output = run("compare", release / rig / "truth.yaml", release / name)
    assert status == 0, output
    lines = re.findall(r"translation +([\d.]+) mm.*\)(?: +([\d.]+) sigma)?", output)
    truth, cameras = load(release / rig / "truth.yaml"), load(release / rig / RESULT)["cameras"]
    for (mm, sigmas), camera in zip(lines, cameras, strict=True):
        off_m = np.subtract(camera["T_cam_imu"], truth[camera["name"]]["T_cam_imu"])[:3, 3]
        assert float(mm) == pytest.approx(1e3 * np.linalg.norm(off_m), abs=1e-4)
        worst = np.abs(off_m / camera["sigma"]["translation_m"]).max()
        assert sigmas == (f"{worst:.1f}" if name.endswith(RESULT) else "")


@pytest.mark.parametrize("prior", [None, "prior.yaml"])
def test_the_plugin_finds_the_released_solution(release, snapshot, prior):
    if "--paper-model" in snapshot["commands"]["gtcalib calibrate"]:
        folder = "paper-with-prior" if prior else "paper"
    else:  # The paper's model was the only one.
        folder = "with-prior" if prior else "plain"
    problem = gtcalib.build_problem(
        release / "plain/recording", *rig_files(release / "plain"), prior=prior and release / prior
    )
    assert optimize(problem).converged
    released = stored_extrinsics(release / folder / RESULT)
    assert_close(extrinsics_of(problem.estimate()), released, *SAME_SOLUTION)


@pytest.mark.parametrize("prior", [None, "prior.yaml", f"plain/{RESULT}"])
def test_the_corner_folder_is_calibrated(release, run, tmp_path, prior):
    """The command's model may improve, so it need agree only to about the released sigmas."""
    given = ("--prior", release / prior) if prior else ()
    status, output = run("calibrate", *flags(release / "plain"), *given, "--output-dir", tmp_path)
    assert status == 0, output
    released = release / ("with-prior" if prior == "prior.yaml" else "plain") / RESULT
    assert_close(stored_extrinsics(tmp_path / RESULT), stored_extrinsics(released), 0.1, 1.5, 0.1)
    for new, old in zip(load(tmp_path / RESULT)["cameras"], load(released)["cameras"], strict=True):
        assert (new["frames"], new["corners"]) == (old["frames"], old["corners"])


@pytest.mark.parametrize("name", ["prior.yaml", f"plain/{RESULT}", f"rich/{RESULT}"])
def test_priors_are_read(release, name):
    content, priors = load(release / name), read_prior(release / name, camera_count=2)
    entries = content.get("cameras") or [content["cam0"]]
    assert list(priors) == list(range(len(entries)))
    for prior, entry in zip(priors.values(), entries, strict=True):
        assert_allclose(prior.T_cam_imu, entry["T_cam_imu"], atol=ROUNDING)
        assert_array_equal(prior.rotation_deg, entry["sigma"]["rotation_deg"])
        assert_array_equal(prior.translation_m, entry["sigma"]["translation_m"])
        assert prior.timeshift == (entry["timeshift_cam_imu"], entry["sigma"]["timeshift_s"])


def test_a_truth_is_a_scenario_for_the_same_rig(release, run, tmp_path):
    rigs = [path.parent for path in release.glob("*/truth.yaml")]
    assert {"plain", "rich"} <= {rig.name for rig in rigs}
    for rig in rigs:
        folder = tmp_path / rig.name
        status, output = run("simulate", "--scenario", rig / "truth.yaml", "--output-dir", folder)
        assert status == 0, output
        expected = [path.name for path in rig.glob("expected.yaml")]
        for name in ("truth.yaml", "camchain.yaml", "imu.yaml", "target.yaml", *expected):
            assert_holds_values_of(folder / name, rig / name)


def test_a_scenario_gives_the_same_recording(release, run, tmp_path):
    run("simulate", "--scenario", release / "plain/truth.yaml", "--output-dir", tmp_path)
    for name in ("cam0/corners.csv", "cam1/corners.csv", "imu0/data.csv"):
        new, old = (
            np.loadtxt(folder / "recording/mav0" / name, delimiter=",")
            for folder in (tmp_path, release / "plain")
        )
        assert_allclose(new, old, rtol=0, atol=2e-4)  # Pixels are written to four decimals.


def test_the_fleet_opens_a_record_and_judges_it(release, tmp_path, monkeypatch):
    output = shutil.copytree(release / "fleet", tmp_path / "fleet")
    record = load(output / "unit/fleet-record.json")
    for name in record["files"]:
        (output / "unit" / name).touch()
    # A fingerprint covers the version and the recording's place, so it cannot match by itself.
    monkeypatch.setattr(Device, "fingerprint", lambda *_: record["fingerprint"])
    outcome = run_device(Device("unit", tmp_path / "absent", {}), gtcalib.Options(), output)
    expected = record["outcome"] | {"reused": True}
    assert {key: getattr(outcome, key) for key in expected} == expected

    tolerances = read_tolerances(release / "tolerances.yaml")
    assert_allclose(tolerances.limits, [0.5, 3.0, 1.0, 0.4])  # deg, mm, ms and px
    assert tolerances.allow_warnings
    (judgement,) = judge([outcome], tolerances)
    _, row = csv.reader((output / "fleet.csv").read_text().splitlines())
    assert judgement.result == row[2] == "pass"
    assert_allclose(judgement.deviations, np.array(row[3:7], float), atol=1e-4)


def test_the_fleet_calibrates_a_released_record_s_device_again(release, tmp_path):
    output = shutil.copytree(release / "fleet", tmp_path / "fleet")
    for name in load(output / "unit/fleet-record.json")["files"]:
        (output / "unit" / name).touch()
    files = dict(zip(("cams", "imu", "target"), rig_files(release / "plain"), strict=True))
    device = Device("unit", release / "plain/recording", files | {"prior": None})
    first, second = (run_device(device, gtcalib.Options(), output) for _ in range(2))
    assert (first.reused, second.reused) == (False, True)
    assert load(output / "unit" / RESULT)["verdict"] == first.verdict == "good"
