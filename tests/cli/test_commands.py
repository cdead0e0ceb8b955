import json
import shlex
import shutil
import subprocess
import sys
import weakref
from dataclasses import replace

import numpy as np
import pytest
import yaml

import gtcalib
from gtcalib.recording.euroc import folder as folder_reader
from scripts.programs.common import read_extrinsics
from tests.helpers import assert_close, flags, simulate
from tests.recording.writers import image_message, imu_messages, write_bag


def result_of(folder, name="recording"):
    return json.loads((folder / f"{name}-result.json").read_text())


def assert_calibrated(output, truth_folder, name="recording"):
    found = read_extrinsics(output / f"{name}-camchain-imucam.yaml")
    assert_close(found, read_extrinsics(truth_folder / "truth.yaml"), 0.06, 1.5, 0.15)


@pytest.fixture
def copy(corner_folder, tmp_path):
    return shutil.copytree(corner_folder, tmp_path / "copy")


@pytest.fixture(scope="module")
def image_folder(tmp_path_factory):
    from gtcalib.simulation.saving import save_simulation

    folder = tmp_path_factory.mktemp("images")
    save_simulation(simulate(duration_s=8, camera_rate_hz=5), folder, "images")
    return folder


def test_as_a_module_it_writes_beside_the_bag_and_changes_no_input(copy):
    before = {path: path.read_bytes() for path in copy.rglob("*") if path.is_file()}
    subprocess.run([sys.executable, "-m", "gtcalib.calibrate", *flags(copy)], check=True)
    assert_calibrated(copy, copy)
    assert all(path.read_bytes() == content for path, content in before.items())
    assert (copy / "recording-imu.yaml").exists() and (
        copy / "recording-results-imucam.txt"
    ).exists()


@pytest.mark.parametrize("arguments", [["--help"], ["calibrate", "--help"]])
def test_help_loads_nothing_heavy(arguments):
    process = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "gtcalib", *arguments],
        capture_output=True,
        text=True,
    )
    loaded = {line.split("|")[-1].strip() for line in process.stderr.splitlines()}
    assert "usage:" in process.stdout and "argparse" in loaded
    assert not loaded & {"gtsam", "numba", "cv2", "numpy"}


def test_every_public_name_loads():
    assert all(hasattr(gtcalib, name) for name in gtcalib.__all__)


def test_kalibrs_flags(run, corner_folder, tmp_path):
    idle = [
        "--show-extraction",
        "--extraction-stepping",
        "--dont-show-report",
        "--time-calibration",
        "--imu-delay-by-correlation",
    ]
    status, output = run(
        "calibrate",
        *("--cam" if flag == "--cams" else flag for flag in flags(corner_folder)),
        *("--output-dir", tmp_path, "--bag-from-to", 2, 14, "--bag-freq", 10, "--max-iter", 20),
        *("--imu-models", "calibrated", "--reprojection-sigma", 0.5, "--timeoffset-padding", 0.1),
        *(
            "--recompute-camera-chain-extrinsics",
            "--recover-covariance",
            "--verbose",
            "--export-poses",
            *idle,
        ),
    )
    assert status == 0, output
    assert all(f"{flag} has no effect" in output for flag in idle)
    result = result_of(tmp_path)
    assert result["cameras"][0]["frames"] == 119  # The IMU's window ends 0.1 s before the cameras'.
    assert result["options"]["corner_sigma_px"] == 0.5
    assert (tmp_path / "recording-poses-imucam-imu0.csv").exists()


@pytest.mark.parametrize(
    ("extra", "message"),
    [
        (["--bag", "nowhere"], "nowhere: does not exist"),
        (["--cams", "nowhere"], "nowhere: cannot be read"),
        (["--bag-from-to", 5, 1], "before the end"),
        (["--bag-freq", 0], "above 0"),
        (["--gravity", "down"], "above 0"),
        (["--fix-camera-chain", "--recompute"], "contradicts"),
        (["--output-dir", "/dev/null/results"], "cannot write here"),
    ],
)
def test_bad_input_exits_with_2(run, copy, extra, message):
    status, output = run("calibrate", *flags(copy), *extra)
    assert (status, message in output) == (2, True), output
    assert not list(copy.glob("recording-*"))


def test_no_convergence_exits_with_1(run, copy):
    status, output = run("calibrate", *flags(copy), "--max-iter", 1)
    assert (status, "did not converge" in output) == (1, True)
    assert not list(copy.glob("*camchain-imucam*"))


def test_outputs_serve_as_inputs_but_are_not_replaced(run, copy):
    assert run("calibrate", *flags(copy))[0] == 0
    again = "--cams", copy / "recording-camchain-imucam.yaml", "--imu", copy / "recording-imu.yaml"
    status, output = run("calibrate", *flags(copy), *again)
    assert (status, "is an input" in output) == (2, True)
    assert run("calibrate", *flags(copy), *again, "--output-dir", copy / "again")[0] == 0
    assert_calibrated(copy / "again", copy)


def test_input_is_checked_before_any_image_is_decoded(run, image_folder, tmp_path, monkeypatch):
    monkeypatch.setattr(folder_reader, "decode_file", lambda path: pytest.fail("decoded an image"))
    (tmp_path / "imu.yaml").write_text(
        (image_folder / "imu.yaml").read_text().replace("/imu0", "/imu3")
    )
    status, output = run("calibrate", *flags(image_folder), "--imu", tmp_path / "imu.yaml")
    assert status == 2 and "has no /imu3. It has: /cam0/image_raw, /cam1/image_raw, /imu0" in output


def test_images_are_streamed(run, image_folder, tmp_path, monkeypatch):
    decode, held, most = folder_reader.decode_file, [], []

    def count(path):
        held.append(weakref.ref(image := decode(path)))
        most.append(sum(reference() is not None for reference in held))
        return image

    monkeypatch.setattr(folder_reader, "decode_file", count)
    status, output = run(
        "calibrate", *flags(image_folder), "--output-dir", tmp_path, "--threads", 2
    )
    assert status == 0 and "80/80" in output
    assert len(most) >= 80 and max(most) <= 12
    assert_calibrated(tmp_path, image_folder)


def test_detect_writes_a_folder_that_calibrates_the_same(run, image_folder, tmp_path):
    detect = "detect", "--bag", image_folder / "recording", "--target", image_folder / "target.yaml"
    for _ in range(2):
        assert run(*detect, "--output-dir", tmp_path / "corners")[0] == 0
    assert run("calibrate", *flags(image_folder, tmp_path / "corners"))[0] == 0
    assert run("calibrate", *flags(image_folder), "--output-dir", tmp_path)[0] == 0
    a, b = (
        read_extrinsics(tmp_path / f"{name}-camchain-imucam.yaml")
        for name in ("corners", "recording")
    )
    assert_close(a, b, 1e-4, 1e-3, 1e-4)
    assert run(*detect, "--output-dir", image_folder / "recording")[0] == 2
    (tmp_path / "corners/mav0/cam0/notes.txt").write_text("mine")
    assert run(*detect, "--output-dir", tmp_path / "corners")[0] == 2


def test_a_corrupt_image_is_skipped_and_counted(run, image_folder, tmp_path):
    copy = shutil.copytree(image_folder, tmp_path / "copy")
    files = sorted((copy / "recording/mav0/cam1/data").iterdir())
    files[3].write_bytes(files[3].read_bytes()[:500])
    files[9].unlink()
    status, output = run("calibrate", *flags(copy))
    assert status == 0 and "2 unreadable images" in output
    assert [camera["frames"] for camera in result_of(copy)["cameras"]] == [40, 38]


def test_simulate_a_bag_and_calibrate_it(run, tmp_path):
    (tmp_path / "scenario.yaml").write_text(
        "recording: {camera_rate_hz: 5, timeshift_cam_imu: -0.3}"
    )
    simulate_ = "simulate", "--scenario", tmp_path / "scenario.yaml", "--output-dir", tmp_path
    assert run(*simulate_, "--format", "bag", "--duration", 8, "--seed", 3)[0] == 0
    assert run("calibrate", *flags(tmp_path, tmp_path / "recording.bag"))[0] == 0
    assert_calibrated(tmp_path, tmp_path)
    assert run(*simulate_)[0] == 2


@pytest.mark.parametrize("form", ["ros1-lz4", "folder-mcap"])
def test_synchronization_of_a_bag_whose_imu_has_its_own_clock(run, image_folder, tmp_path, form):
    simulation, random = simulate(duration_s=8, camera_rate_hz=5), np.random.default_rng(0)
    imu, origin_ns = simulation.imu, int(simulation.imu.stamp_ns[0]) - 10**10
    since_boot = type(imu)(imu.stamp_ns - origin_ns, imu.gyro, imu.accel)
    messages = [
        (topic, kind, received + int(random.exponential(5e5)), fields)
        for topic, kind, received, fields in imu_messages("/imu0", since_boot, delay_ns=origin_ns)
    ]
    for index, camera in enumerate(simulation.recording(images=True).cameras):
        pairs = zip(camera.stamp_ns, camera.images, strict=True)
        messages += [image_message(f"/cam{index}/image_raw", *pair, delay_ns=0) for pair in pairs]
    status, output = run(
        "calibrate",
        *flags(image_folder, write_bag(tmp_path, form, messages)),
        "--perform-synchronization",
    )
    assert status == 0, output
    assert_calibrated(tmp_path, image_folder, "run")


def camera_messages(simulation, zero_stamps=False):
    return [
        image_message(
            f"/cam{index}/image_raw", stamp * (not zero_stamps), image, delay_ns=stamp * zero_stamps
        )
        for index, camera in enumerate(simulation.recording(images=True).cameras)
        for stamp, image in zip(camera.stamp_ns, camera.images, strict=True)
    ]


def test_a_topic_for_each_of_the_imus_sensors(run, image_folder, tmp_path):
    simulation = simulate(duration_s=8, camera_rate_hz=5)
    imu, slower = (
        simulation.imu,
        simulate(duration_s=8, imu=replace(simulation.scenario.imu, update_rate=163)).imu,
    )
    messages = imu_messages("/gyro", replace(imu, accel=0 * imu.accel)) + camera_messages(
        simulation
    )
    messages += imu_messages("/accel", replace(slower, gyro=0 * slower.gyro))
    bag = write_bag(tmp_path, "file-mcap", messages)
    arguments = (
        "calibrate",
        "--bag",
        bag,
        "--cams",
        image_folder / "camchain.yaml",
        "--target",
        image_folder / "target.yaml",
    )
    status, output = run(*arguments)
    assert status == 2 and "has 2 IMU topics (/accel, /gyro)" in output
    assert run(*arguments, "--gyro-topic", "/gyro", "--accel-topic", "/accel")[0] == 0
    assert_calibrated(tmp_path, image_folder, "run")


def test_a_bag_whose_header_stamps_are_all_zero(run, image_folder, tmp_path):
    simulation = simulate(duration_s=8, camera_rate_hz=5)
    messages = camera_messages(simulation, zero_stamps=True)
    for topic, kind, received, fields in imu_messages("/imu0", simulation.imu, delay_ns=0):
        messages.append((topic, kind, received, fields | {"header": messages[0][3]["header"]}))
    arguments = "calibrate", *flags(image_folder, write_bag(tmp_path, "file-mcap", messages))
    status, output = run(*arguments)
    assert status == 1 and "[timestamps]" in output and "--perform-synchronization" in output
    assert run(*arguments, "--perform-synchronization")[0] == 0
    assert_calibrated(tmp_path, image_folder, "run")


def test_two_imus_and_two_recordings_from_files(run, corner_folder, tmp_path):
    scenario = yaml.safe_load((corner_folder / "truth.yaml").read_text())
    scenario["imu1"] = scenario["imu0"] | {
        "rostopic": "/other",
        "time_offset": 0.05,
        "T_i_b": scenario["cam0"]["T_cam_imu"],
    }
    (tmp_path / "scenario.yaml").write_text(yaml.safe_dump(scenario))
    for seed in "01":
        _, output = run(
            "simulate",
            "--scenario",
            tmp_path / "scenario.yaml",
            "--seed",
            seed,
            "--output-dir",
            tmp_path / seed,
        )
    command = shlex.split(output.splitlines()[-1])[1:]
    assert run(*command[:3], tmp_path / "0/recording", *command[3:])[0] == 0
    result = result_of(tmp_path / "1")
    assert (len(result["recordings"]), result["cameras"][0]["frames"]) == (2, 600)
    assert result["imus"][1]["time_offset"] == pytest.approx(0.05, abs=1e-4)
