from dataclasses import replace

import cv2
import numpy as np
import pytest

from gtcalib import AprilGrid, CalibrationError, Corners, Images, Recording, calibrate_imu_camera
from gtcalib.simulation.scenario import Scenario, Shutter
from tests.helpers import (
    LENSES,
    assert_true,
    finding,
    inputs,
    number_after,
    outcome,
    pose,
    simulate,
)

SIMULATION = simulate()
RECORDING, CAMERAS, IMUS, BOARD = inputs(SIMULATION)
VIDEO = simulate(duration_s=10, camera_rate_hz=4, board=AprilGrid(7, 4, 0.088, 0.3))


def with_stamps(change, **options):
    cameras = [replace(camera, stamp_ns=change(camera.stamp_ns)) for camera in RECORDING.cameras]
    return outcome(Recording(cameras, RECORDING.imu), CAMERAS, IMUS, BOARD, **options)


def frame_of(stamp_ns):
    return (stamp_ns - SIMULATION.frame_stamp_ns()[0]) // 50_000_000


def with_lens(lens, **options):
    return outcome(RECORDING, [CAMERAS[0], replace(CAMERAS[1], lens=lens)], IMUS, BOARD, **options)


def test_image_stamps_all_zero():
    finding(with_stamps(np.zeros_like)[1], "timestamps", "error", "all have the stamp 0")


def test_some_image_stamps_repeated():
    result, findings = with_stamps(
        lambda stamps: stamps - 50_000_000 * (frame_of(stamps) % 40 == 7)
    )
    finding(findings, "timestamps", "info", "15 stamps with different images")
    assert_true(result, SIMULATION)


def test_images_stamped_in_bursts():
    result, findings = with_stamps(lambda stamps: stamps + 47_000_000 * (2 - frame_of(stamps) % 3))
    finding(findings, "timestamps", "warning", "bursts")
    assert_true(result, SIMULATION)


def test_image_stamps_that_jitter():
    jitter_ns = np.random.default_rng(0).normal(0, 3e6, 600).astype(int)
    findings = with_stamps(lambda stamps: stamps + jitter_ns[frame_of(stamps)])[1]
    finding(findings, "timestamps", "warning", "--smooth-stamps")
    assert_true(
        with_stamps(lambda s: s + jitter_ns[frame_of(s)], smooth_stamps=True)[0], SIMULATION, ms=0.4
    )


@pytest.mark.parametrize(
    ("timeshift_s", "severity"), [(0.002, "warning"), (0.012, "error"), (0.3, "error")]
)
def test_an_offset_that_is_held_at_zero(timeshift_s, severity):
    findings = outcome(*inputs(simulate(timeshift_cam_imu=timeshift_s)), estimate_timeshift=False)[
        1
    ]
    finding(findings, "timestamps", severity, "--no-time-calibration")


def test_shared_stamps_but_not_exposures():
    simulation = simulate(shutters={1: Shutter(phase_s=0.003, timeshift_cam_imu=0.015)})
    finding(outcome(*inputs(simulation))[1], "timestamps", "warning", "--per-camera-timeshift")
    assert_true(outcome(*inputs(simulation), per_camera_timeshift=True)[0], simulation)


@pytest.mark.parametrize("readout_ms", [25, 5, -25])
def test_rolling_shutter(readout_ms):
    shutter = Shutter(line_delay=readout_ms / 480e3)
    findings = outcome(*inputs(simulate(shutters={0: shutter, 1: shutter})), paper_model=True)[1]
    (entry,) = (entry for entry in findings if entry.code == "rolling-shutter")
    assert entry.severity != "info" and "--rolling-shutter" in entry.message
    assert number_after(entry.message, "readout of") == pytest.approx(readout_ms, rel=0.1)


@pytest.mark.parametrize("scale", [0.5, 2, 1.1])
def test_intrinsics_of_another_resolution(scale):
    lens = replace(CAMERAS[1].lens, intrinsics=tuple(scale * np.array(CAMERAS[1].lens.intrinsics)))
    finding(with_lens(lens)[1], "camera-intrinsics", "error", "cam1")


@pytest.mark.parametrize("name", ["pinhole-none", "pinhole-equi", "ds-none"])
def test_intrinsics_of_another_lens(name):
    finding(with_lens(LENSES[name])[1], "camera-intrinsics", "error", "cam1")


@pytest.mark.parametrize("change", [(8, 8, 0, 0), (0, 0, 3, 0), (0, 0, 0, -5)], ids=str)
def test_intrinsics_that_are_a_little_off(change):
    lens = replace(CAMERAS[1].lens, intrinsics=tuple(np.add(CAMERAS[1].lens.intrinsics, change)))
    for paper_model, severity in ((True, "warning"), (False, "info")):
        findings = with_lens(lens, paper_model=paper_model)[1]
        finding(findings, "camera-intrinsics", severity, "cam1", "--refine-intrinsics")


@pytest.mark.parametrize("second", ["pinhole-radtan", None], ids=["unlike lenses", "like lenses"])
def test_cameras_swapped(second):
    first, other = Scenario().cameras
    simulation = simulate(
        cameras=(first, replace(other, lens=LENSES["pinhole-equi"] if second else other.lens))
    )
    recording, *rig = inputs(simulation)
    finding(
        outcome(replace(recording, cameras=recording.cameras[::-1]), *rig)[1],
        "camera-intrinsics",
        "error",
        "swapped",
    )


def test_a_wrong_chain_matters_only_if_it_is_held():
    wrong = replace(
        CAMERAS[1], T_cn_cnm1=pose(translation=(0.008, 0, 0)).matrix() @ CAMERAS[1].T_cn_cnm1
    )
    for held, severity in ((False, "info"), (True, "warning")):
        findings = outcome(RECORDING, [CAMERAS[0], wrong], IMUS, BOARD, fix_camera_chain=held)[1]
        finding(findings, "camera-intrinsics", severity, "8.0 mm")


@pytest.mark.parametrize(
    ("factor", "severity"), [(1.1, "error"), (0.9, "error"), (1000, "error"), (1.02, "warning")]
)
@pytest.mark.parametrize("gravity_norm", [9.81, None])
def test_tag_size(factor, severity, gravity_norm):
    board = replace(BOARD, tag_size_m=0.088 * factor)
    cameras = [replace(camera, T_cn_cnm1=None) for camera in CAMERAS]
    findings = outcome(RECORDING, cameras, IMUS, board, gravity_norm=gravity_norm)[1]
    message = finding(findings, "target-geometry", severity)
    assert number_after(message, "accelerometer shows") == pytest.approx(0.088, rel=0.005)


@pytest.mark.parametrize("images", [False, True], ids=["corners", "images"])
@pytest.mark.parametrize(
    ("board", "phrase"),
    [
        (AprilGrid(7, 4, 0.088, 0.0264), "not a length. Write tagSpacing: 0.30."),
        (AprilGrid(7, 4, 0.088, 0.25), "Write tagSpacing: 0.30."),
        (AprilGrid(7, 4, 0.088, 0.7), "Write tagSpacing: 0.30."),
        (AprilGrid(4, 7, 0.088, 0.3), "rows of 7 tags. Swap"),
        (AprilGrid(6, 6, 0.088, 0.3), "Write tagCols: 7"),
    ],
    ids=["metres", "near", "far", "swapped", "columns"],
)
def test_board_layout(board, phrase, images):
    findings = outcome(VIDEO.recording(images), VIDEO.cameras, IMUS, board)[1]
    finding(findings, "target-geometry", "error", phrase)


class Counted(list):
    reads = 0

    def __getitem__(self, index):
        self.reads += 1
        return super().__getitem__(index % 4)

    def __len__(self):
        return 2000


@pytest.mark.parametrize(
    ("change", "board", "phrase"),
    [
        (lambda image: image[:, ::-1], VIDEO.scenario.board, "mirrored"),
        (lambda image: image // 70, VIDEO.scenario.board, "too dark"),
        (lambda image: cv2.blur(image, (25, 25)), VIDEO.scenario.board, "No 36h11 tag"),
        (
            lambda image: image * (np.arange(480) < 200)[:, None].astype(np.uint8),
            AprilGrid(2, 2, 0.1, 0.3),
            "are 0 to 3",
        ),
    ],
    ids=["mirrored", "dark", "blurred", "other ids"],
)
def test_no_target_fails_early_with_a_picture(change, board, phrase, tmp_path):
    images = Counted(change(VIDEO.images(0).images[0]) for _ in range(4))
    recording = Recording(
        [Images(VIDEO.frame_stamp_ns()[0] + 5_000_000 * np.arange(2000), images)], VIDEO.imu
    )
    with pytest.raises(CalibrationError) as error:
        calibrate_imu_camera(recording, VIDEO.cameras[:1], IMUS, board, output_dir=tmp_path)
    finding(error.value.findings, "no-target", "error", phrase)
    assert images.reads <= 41
    assert cv2.imread(str(tmp_path / "recording-board-not-found.png")).shape == (480, 640, 3)


def test_images_of_another_size():
    cameras = [VIDEO.cameras[0], replace(VIDEO.cameras[1], resolution=(1280, 960))]
    findings = outcome(VIDEO.recording(images=True), cameras, IMUS, VIDEO.scenario.board)[1]
    finding(findings, "camera-intrinsics", "error", "cam1", "640 x 480")


@pytest.mark.parametrize("turn_deg", [0.5, 3])
def test_a_camera_that_is_knocked_halfway_is_never_good(turn_deg):
    knocked = simulate(
        T_cam_imu=(
            Scenario().T_cam_imu[0],
            pose((0, np.radians(turn_deg), 0)).matrix() @ Scenario().T_cam_imu[1],
        )
    )
    before, after = RECORDING.cameras[1], knocked.corners(1)
    parts = [
        (c.stamp_ns[m], c.ids[m], c.pixels[m])
        for c, m in (
            (before, frame_of(before.stamp_ns) < 300),
            (after, frame_of(after.stamp_ns) >= 300),
        )
    ]
    spliced = Corners(*map(np.concatenate, zip(*parts, strict=True)))
    findings = outcome(
        Recording([RECORDING.cameras[0], spliced], RECORDING.imu), CAMERAS, IMUS, BOARD
    )[1]
    doubts = {entry.code for entry in findings if entry.severity != "info"}
    assert doubts & {"inconsistent", "poor-fit"}, findings
