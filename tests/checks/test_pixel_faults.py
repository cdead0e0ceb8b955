"""Faults of the images themselves, and of the corners that come from them."""

from dataclasses import replace

import cv2
import numpy as np
import pytest

from gtcalib import AprilGrid, CalibrationError, Corners, Images, Options, Recording
from gtcalib.checks.autofocus import suspect_autofocus
from gtcalib.frontends.board.corners import corner_views
from gtcalib.frontends.board.detecting import with_corners
from gtcalib.frontends.board.detection.first_look import first_look
from gtcalib.jobs.imu_camera import investigate
from gtcalib.jobs.inputs import load_job
from gtcalib.recording.arrays import array_streams
from gtcalib.recording.source import open_source
from gtcalib.recording.streams import CameraStream
from gtcalib.simulation.scenario import Scenario, Shutter
from scripts.programs.videos import write_video
from tests.helpers import LENSES, assert_true, finding, inputs, outcome, simulate

MONO = {"T_cam_imu": Scenario().T_cam_imu[:1], "lens": LENSES["pinhole-radtan"]}
SIMULATION = simulate(**MONO, duration_s=20, camera_rate_hz=30)
RECORDING, CAMERAS, IMUS, BOARD = inputs(SIMULATION)
(CORNERS,) = RECORDING.cameras


def with_pixels(pixels):
    return replace(RECORDING, cameras=[replace(CORNERS, pixels=pixels)])


@pytest.mark.parametrize("given", [True, False], ids=["given lens", "found lens"])
def test_a_few_absurd_corners_are_left_out(given):
    pixels = CORNERS.pixels.copy()
    pixels[[0, 700, 7000]] = (1e30, 5), (-1e300, -1e300), (300, 5000)
    cameras, options = (CAMERAS, {}) if given else (None, {"resolution": (640, 480)})
    result, findings = outcome(with_pixels(pixels), cameras, IMUS, BOARD, **options)
    finding(findings, "absurd-corners", "info", "3 corners")
    assert result.verdict == "good"
    assert_true(result, SIMULATION, deg=0.1)


def test_many_corners_outside_mean_another_resolution():
    findings = outcome(with_pixels(2 * CORNERS.pixels), CAMERAS, IMUS, BOARD)[1]
    finding(findings, "camera-intrinsics", "error", "outside its resolution")
    assert "absurd-corners" not in {entry.code for entry in findings}


def stamps_kept(stream):
    (stamp_ns, _), findings = corner_views("cam0", stream, CAMERAS[0], BOARD.points)
    return stamp_ns, findings


def showing(shown, rate_hz, corners=CORNERS):
    """A stream of the `shown` images, with the noise that compression adds to each copy."""
    _, first, counts = np.unique(corners.stamp_ns, return_index=True, return_counts=True)
    rows = np.concatenate([first[i] + np.arange(counts[i]) for i in shown])
    stamp_ns = np.round(np.arange(len(shown)) * 1e9 / rate_hz).astype(np.int64)
    pixels = corners.pixels[rows] + np.random.default_rng(0).normal(0, 0.05, (len(rows), 2))
    return CameraStream.of_corners(
        "video", "", np.repeat(stamp_ns, counts[shown]), corners.ids[rows], pixels
    )


@pytest.mark.parametrize("rounding", [np.round, np.ceil])
@pytest.mark.parametrize("rate_hz", [36, 37.5, 50, 50.05, 60, 60.3, 90])
def test_a_raised_frame_rate_is_undone(rate_hz, rounding):
    first_slots = rounding((np.arange(600) * rate_hz / 30).round(6))
    shown = np.searchsorted(first_slots, np.arange(first_slots[-1] + 1), "right") - 1
    stamp_ns, findings = stamps_kept(showing(shown, rate_hz))
    finding(findings, "repeated-images", "info", "ran at 30.00 Hz")
    np.testing.assert_allclose(stamp_ns / 1e9, np.arange(600) / 30, atol=1e-4)


def test_copies_in_place_of_lost_images_leave_the_stamps_alone():
    image = np.arange(600)
    stream = showing(image - (image % 5 == 3), 30)
    stamp_ns, findings = stamps_kept(stream)
    finding(findings, "repeated-images", "info", "have the driver drop")
    assert np.isin(stream.stamp_ns[image % 5 != 3], stamp_ns).all() and len(stamp_ns) < 500


def test_turning_back_and_pausing_are_no_copies():
    back_and_forth = np.tile(np.r_[100:110, 109:99:-1], 20)
    pausing = np.repeat(np.arange(200), np.where(np.arange(200) % 10, 1, 10))
    for shown in (back_and_forth, pausing):
        assert not stamps_kept(showing(shown, 30))[1]


@pytest.fixture(scope="module")
def panned():
    """A function from a time, in frames, to an image of a camera that pans."""
    image = SIMULATION.images(0).images[0]

    def at(frame):
        shift = [[1, 0, 40 * np.sin(frame / 12)], [0, 1, 30 * np.cos(frame / 12)]]
        return cv2.warpAffine(image, np.array(shift), image.shape[::-1], borderValue=128)

    return at


@pytest.fixture(scope="module")
def images(panned):
    return [panned(frame) for frame in range(45)]


def streams_of(images):
    stamp_ns = SIMULATION.frame_stamp_ns()[: len(images)]
    return array_streams(Recording([Images(stamp_ns, images)], SIMULATION.imu), 1)


def detected(streams):
    streams, findings = with_corners(streams, BOARD, CAMERAS, 1, None)
    return streams.cameras[0], findings


def test_a_lossy_video_with_doubled_frames(images, tmp_path):
    path = write_video(tmp_path / "a.mp4", np.repeat(images, 2, axis=0), np.arange(90) / 60)
    stream, findings = detected(open_source(path).read([""], []))
    assert not findings
    stamp_ns, findings = stamps_kept(stream)
    finding(findings, "repeated-images", "info", "45 images")
    np.testing.assert_allclose(stamp_ns / 1e9, np.arange(45) / 30, atol=1e-5)


@pytest.mark.parametrize("bits", [10, 12, 14, 16])
def test_swapped_bytes_are_put_back(images, bits):
    noise = np.random.default_rng(0).random(images[0].shape)
    deep = [((image + noise) * 2 ** (bits - 8)).astype(np.uint16) for image in images[:2]]
    right, findings = detected(streams_of(deep))
    assert not findings
    repaired, findings = detected(streams_of([image.byteswap() for image in deep]))
    finding(findings, "byte-order", "info")
    np.testing.assert_array_equal(repaired.corners.pixels, right.corners.pixels)


def test_interlacing_is_measured_and_banding_is_not_taken_for_it(images, panned):
    woven, banded = np.array(images), np.array(images)
    woven[:, 1::2] = [panned(frame + 0.5)[1::2] for frame in range(45)]
    banded[:, 1::2] = 0.85 * banded[:, 1::2]
    (entry,) = detected(streams_of(woven))[1]
    assert (entry.code, entry.severity) == ("interlaced-images", "warning")
    assert entry.values["field_lag"] == pytest.approx(0.5, abs=0.2)
    assert not detected(streams_of(banded))[1]


@pytest.mark.parametrize("spacing", [0.27, 0.33])
def test_the_first_look_passes_a_layout_that_can_be_detected(images, spacing):
    assert not first_look(streams_of(images), replace(BOARD, tag_spacing=spacing), [None])[1]


def test_one_image_of_another_board_does_not_stop_the_run(images):
    other = simulate(**MONO, board=AprilGrid(4, 7, 0.088, 0.3)).images(0).images[0]
    assert not first_look(streams_of([other, *images[:5]]), BOARD, [None])[1]
    with pytest.raises(CalibrationError, match="Write tagCols: 4"):
        first_look(streams_of([other] * 5), BOARD, [None])


def solved(simulation, zoom, **options):
    """The conclusion for a focal length that hunts by `zoom` to either side."""
    recording, cameras, imus, board = inputs(simulation)
    (corners,), named = recording.cameras, cameras[0].lens.named
    change = zoom * np.sin((corners.stamp_ns - corners.stamp_ns[0]) / 5e8)[:, None]
    pixels = corners.pixels + (corners.pixels - (named["pu"], named["pv"])) * change
    recording = replace(recording, cameras=[Corners(corners.stamp_ns, corners.ids, pixels)])
    return investigate(load_job(recording, cameras, imus, board, Options(**options), None, ()))


def test_autofocus_is_named_if_certain_and_else_suspected():
    strong, weak = solved(SIMULATION, 0.025), solved(SIMULATION, 0.007)
    finding(strong.evidence.findings, "autofocus", "warning", "cam0")
    assert "autofocus" not in {entry.code for entry in weak.evidence.findings}
    assert [own.finding.code for own in suspect_autofocus(weak.solution)] == ["autofocus"]


@pytest.mark.parametrize(
    "fault",
    [
        {},
        {"shutters": {0: Shutter(line_delay=50e-6)}},
        {
            "stated_lenses": {
                0: replace(MONO["lens"], distortion_coeffs=(-0.265, 0.06, 1e-3, -6e-4))
            }
        },
    ],
    ids=["sound", "rolling shutter", "wrong distortion"],
)
def test_other_misfits_do_not_look_like_autofocus(fault):
    conclusion = solved(simulate(**MONO, duration_s=15, **fault), 0.0, paper_model=True)
    assert not suspect_autofocus(conclusion.solution)
