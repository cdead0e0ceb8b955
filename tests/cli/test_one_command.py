"""A recording and a board file, and nothing else."""

import json

import cv2
import numpy as np
import pytest
import yaml

from gtcalib import Checkerboard, InputError, Options, calibrate_imu_camera
from gtcalib.jobs.camera_sources import choose_cameras
from gtcalib.recording.source import open_source
from gtcalib.rig.document import format_document
from gtcalib.rig.kalibr import camchain_content, target_content
from scripts.programs import videos
from scripts.programs.common import Extrinsics
from tests.helpers import LENSES, assert_close, finding, simulate
from tests.recording.writers import image_message, imu_messages, write_bag
from tests.rig.test_camera_files import D, K, by_opencv, ost


def board_file(folder, simulation):
    (folder / "target.yaml").write_text(format_document(target_content(simulation.scenario.board)))
    return folder / "target.yaml"


def result(folder):
    (path,) = folder.glob("*-result*.json")
    return json.loads(path.read_text())


@pytest.mark.long
def test_an_ordinary_phone_from_lossy_video(run, tmp_path):
    phone = videos.phone(7, duration_s=20, rate_hz=12)
    video, log = videos.record(phone, tmp_path)
    target = board_file(tmp_path, phone)
    run(
        "detect",
        "--bag",
        video,
        "--imu-log",
        log,
        "--target",
        target,
        "--output-dir",
        tmp_path / "c",
    )
    _, output = run("calibrate", "--bag", tmp_path / "c", "--target", target)
    assert "Verdict: good" in output and "[clock-origin] The video starts" in output, output
    (camera,) = result(tmp_path)["cameras"]
    found = Extrinsics(np.array(camera["T_cam_imu"]), camera["timeshift_cam_imu"])
    assert_close([found], [videos.expected(phone, lens_is_given=False)], 0.1, 2.0, 0.2)


def test_the_iphone_as_it_is(run, data, tmp_path):
    """Its video is a screen capture, whose frames do not keep time."""
    folder = data / "iphone-sensorlogger"
    flags = "--target", folder / "target.yaml", "--output-dir", tmp_path, "--bag-freq", 15
    _, output = run("calibrate", "--bag", folder, *flags)
    doubts = {f["code"] for f in result(tmp_path)["findings"] if f["severity"] != "info"}
    assert doubts and not doubts & {"imu-units", "imu-axes", "clock-origin"}
    assert "The video starts 0.04" in output or "The video starts 0.05" in output


def test_the_gopro_clip_has_no_board(run, data, tmp_path):
    flags = "--target", data / "iphone-sensorlogger/target.yaml", "--output-dir", tmp_path
    status, output = run(
        "calibrate", "--bag", data / "samples/gopro-max.mp4", *flags, "--bag-freq", 1
    )
    assert status == 1 and "error [no-target]" in output


@pytest.mark.parametrize(
    ("true", "chosen"),
    [
        *((name, name) for name in ("pinhole-none", "pinhole-radtan", "pinhole-equi")),
        ("ds-none", "pinhole-equi"),
    ],
)
def test_the_simplest_model_is_chosen(true, chosen):
    simulation = simulate(
        LENSES[true], duration_s=15, camera_rate_hz=10, board_bend_m=(1e-3, -1e-3, 0)
    )
    found = calibrate_imu_camera(
        simulation.recording(),
        None,
        None,
        simulation.scenario.board,
        Options(resolution=(640, 480)),
    )
    assert found.options.models == (chosen, chosen)
    finding(found.findings, "lens-source", "info", f"as {chosen}.")


def test_a_richer_model_is_chosen_where_the_images_need_it():
    lens = LENSES["pinhole-rational"]
    lens = lens.with_parameters(lens.parameters + np.isin(lens.parameter_names, "p1") * 0.004)
    simulation = simulate(lens, duration_s=15, camera_rate_hz=10, corner_noise_px=0.05)
    recording, board = simulation.recording(), simulation.scenario.board
    found = calibrate_imu_camera(recording, None, None, board, Options(resolution=(640, 480)))
    assert set(found.options.models) <= {"pinhole-radtan5", "pinhole-rational"}


@pytest.mark.parametrize(
    ("layout", "board"),
    [("side-by-side", {}), ("top-bottom", {"board": Checkerboard(7, 6, 0.08, 0.08)})],
)
def test_two_cameras_in_one_image(run, tmp_path, layout, board):
    simulation = simulate(duration_s=12, camera_rate_hz=1, **board)
    left, right = (simulation.images(camera) for camera in range(2))
    join = np.hstack if layout == "side-by-side" else np.vstack
    entries = [
        image_message("/both", stamp, join([left.images[i], right.images[i]]))
        for i, stamp in enumerate(left.stamp_ns)
    ]
    bag = write_bag(tmp_path, "file-mcap", entries + imu_messages("/imu0", simulation.imu))
    (tmp_path / "chain.yaml").write_text(format_document(camchain_content(simulation.cameras)))
    flags = "--bag", bag, "--target", board_file(tmp_path, simulation)
    for command in (["cameras"], ["calibrate", "--cams", tmp_path / "chain.yaml"]):
        status, output = run(*command, *flags)
        assert status == 1 and "[split-image]" in output, output
        assert f"again with --stereo-layout {layout}" in output
    run(
        "cameras",
        *flags,
        "--stereo-layout",
        layout,
        "--models",
        "pinhole-radtan",
        "--output-dir",
        tmp_path / "out",
    )
    baseline = np.array(result(tmp_path / "out")["cameras"][1]["T_cn_cnm1"])
    np.testing.assert_allclose(baseline[:3, 3], simulation.cameras[1].T_cn_cnm1[:3, 3], atol=3e-3)


def test_a_last_part_without_the_board_fails_nothing(run, tmp_path):
    simulation = simulate(duration_s=12, camera_rate_hz=5)
    images = simulation.images(0)
    entries = imu_messages("/imu0", simulation.imu) + [
        image_message("/cam", stamp, images.images[i] if i < 50 else np.zeros((480, 640), np.uint8))
        for i, stamp in enumerate(images.stamp_ns)
    ]
    seam_ns, paths = images.stamp_ns[50], []
    for name, is_late in (("a_0", False), ("a_1", True)):
        path = write_bag(
            tmp_path, "file-mcap", [e for e in entries if (e[2] >= seam_ns) == is_late]
        )
        paths.append(path.rename(path.with_stem(name)))
    status, output = run("calibrate", "--bag", *paths, "--target", board_file(tmp_path, simulation))
    assert status == 0 and "2 files are joined" in output, output
    assert len(result(tmp_path)["recordings"]) == 1


def test_camera_files_find_their_topics(tmp_path):
    topics = ["/rig/left/image_raw", "/rig/rgb/image_raw", "/rig/right/image_rect"]
    entries = [image_message(topic, 10**9, np.zeros((480, 640), np.uint8)) for topic in topics]
    source = open_source(write_bag(tmp_path, "file-mcap", entries))
    for name in ("left", "right", "ost"):
        (tmp_path / f"{name}.yaml").write_text(yaml.safe_dump(ost()))

    def plan(*names, **options):
        return choose_cameras([tmp_path / name for name in names], source, Options(**options))

    right, left = plan("right.yaml", "left.yaml").cameras
    assert (left.rostopic, left.lens.intrinsics[0]) == (topics[0], K[0, 0])
    assert (right.rostopic, right.lens.parameters.tolist()) == (topics[2], [380, 380, 330, 240])
    assert plan(*["ost.yaml"] * 3).topics == topics
    by_opencv(tmp_path / "sizeless.xml", K=K, D=np.array(D))
    assert plan("sizeless.xml", topics=(topics[1],)).cameras[0].resolution == (640, 480)
    with pytest.raises(InputError, match="--topics"):
        source.read(plan("ost.yaml").topics, [])


@pytest.mark.parametrize("pattern", ["{}", "{:06}", "202512201000{:02}", "IMG_{} (b)"])
def test_numbered_photos_are_read_in_natural_order(tmp_path, pattern):
    for number in range(12):
        cv2.imwrite(
            str(tmp_path / f"{pattern.format(number)}.png"), np.full((4, 4), number, np.uint8)
        )
    streams = open_source(tmp_path).read([""], [])
    assert np.diff(streams.cameras[0].stamp_ns).min() == 10**9
    assert [i.decode()[0, 0] for i in streams.images([streams.cameras[0].wanted])] == list(
        range(12)
    )
