"""Against rendered images, whose true corners are known."""

from dataclasses import replace

import cv2
import numpy as np
import pytest

from gtcalib import AprilGrid, Images, Recording
from gtcalib.frontends.board.detection.seeds import Seeder
from gtcalib.frontends.board.detection.sequence import detect_corners
from gtcalib.recording.arrays import array_streams
from gtcalib_factors import Lens
from tests.helpers import LENSES, simulate


def detect(simulation, images=None, frames=None, threads=None):
    """The corners' errors in pixels, as (frames, ids) with NaN where none was found."""
    frames = np.arange(len(simulation.frame_stamp_ns())) if frames is None else frames
    video = simulation.images(0).images
    images = [video[frame] for frame in frames] if images is None else images
    streams = array_streams(
        Recording([Images(simulation.frame_stamp_ns()[frames], images)], simulation.imu), 1
    )
    corners = detect_corners(streams, simulation.scenario.board, [None], threads).cameras[0].corners
    true = simulation.true_pixels(0)[frames]
    errors = np.full(true.shape[:2], np.nan)
    errors[corners.image, corners.ids] = np.nan_to_num(
        np.linalg.norm(corners.pixels - true[corners.image, corners.ids], axis=1), nan=np.inf
    )
    return errors, np.isfinite(errors).sum() / np.isfinite(true[..., 0]).sum()


def assert_good(result, share, mean_px, worst_px):
    errors, found = result
    assert found >= share
    assert np.nanmean(errors) < mean_px
    assert np.nanmax(errors) < worst_px


@pytest.mark.parametrize("name", ["pinhole-radtan", "pinhole-equi", "omni-radtan", "ds-none"])
def test_lenses(name):
    assert_good(detect(simulate(LENSES[name], duration_s=2)), 0.9, 0.06, 0.5)


@pytest.mark.parametrize(("border", "squares"), [(1, True), (1, False), (2, False)])
def test_other_prints(border, squares):
    simulation = simulate(duration_s=1.5, tag_border_cells=border, corner_squares=squares)
    assert_good(detect(simulation), 0.9, 0.12, 0.7)


@pytest.mark.parametrize(
    "board", [AprilGrid(7, 3, 0.05, 0.2), AprilGrid(10, 8, 0.03, 0.5)], ids=str
)
def test_other_boards(board):
    assert_good(detect(simulate(duration_s=1, board=board)), 0.9, 0.08, 0.6)


@pytest.mark.parametrize(
    ("width", "height", "frames"), [(320, 240, 30), (1920, 1080, 4), (4000, 3000, 2)]
)
def test_sizes(width, height, frames):
    lens = Lens("pinhole", (0.7 * width, 0.7 * width, width / 2, height / 2))
    simulation = simulate(lens, (width, height), duration_s=frames / 20, move_scale=0.3)
    assert_good(detect(simulation), 0.9, 0.08, 0.5)


def test_a_small_board_in_a_large_image():
    simulation = simulate(duration_s=0.1)
    images = [
        np.pad(image, ((0, 2000), (0, 3000)), "edge") for image in simulation.images(0).images
    ]
    assert_good(detect(simulation, images), 0.9, 0.06, 0.4)


def test_the_tag_detector_runs_only_when_the_track_is_lost(monkeypatch):
    searches, search = [], Seeder._search
    monkeypatch.setattr(
        Seeder, "_search", lambda *arguments: searches.append(1) or search(*arguments)
    )
    assert_good(detect(simulate(duration_s=4), threads=1), 0.9, 0.06, 0.5)
    assert 1 <= len(searches) <= 3


def test_fast_motion_with_blur():
    assert_good(detect(simulate(duration_s=1.5, speed=3, exposure_s=0.004)), 0.7, 0.15, 1.5)


def test_defocus_and_noise_in_the_dark():
    simulation, random = simulate(duration_s=1), np.random.default_rng(0)
    images = [
        np.clip(
            cv2.GaussianBlur(image, (0, 0), 1.3) * 0.2 + random.normal(3, 1.2, image.shape), 0, 255
        ).astype(np.uint8)
        for image in simulation.images(0).images
    ]
    assert_good(detect(simulation, images), 0.85, 0.2, 1.5)


def test_dropped_frames():
    frames = np.sort(np.random.default_rng(0).choice(200, 40, replace=False))
    assert_good(detect(simulate(duration_s=10), frames=frames), 0.9, 0.06, 0.5)


@pytest.mark.parametrize("shade", [20, 120, 230])
def test_partial_cover(shade):
    simulation, images = simulate(duration_s=2), []
    for frame, image in enumerate(simulation.images(0).images):
        cv2.line(image, (150 + 9 * frame, 0), (450 - 5 * frame, 480), shade, 45)
        images.append(cv2.circle(image, (400 - 4 * frame, 200), 35, shade, -1))
    assert_good(detect(simulation, images), 0.55, 0.06, 1.0)


def test_a_second_board_with_the_same_ids():
    simulation, other = simulate(duration_s=2), simulate(duration_s=2, seed=5)
    small = [cv2.resize(image, None, fx=0.8, fy=0.8) for image in other.images(0).images]
    images = [
        np.hstack([image, np.pad(second[:, :270], ((48, 48), (0, 0)), "edge")])
        for image, second in zip(simulation.images(0).images, small, strict=True)
    ]
    assert_good(detect(simulation, images), 0.9, 0.06, 0.5)


def test_a_repeated_tag_on_the_board_and_beside_it():
    simulation, images = simulate(duration_s=1, move_scale=0.3), []
    for image, true in zip(simulation.images(0).images, simulation.true_pixels(0), strict=True):
        quads = true.reshape(-1, 4, 2).astype(np.float32)
        beside = np.float32([[15, 75], [75, 75], [75, 15], [15, 15]])
        for target, margin in ((quads[21], 1.0), (beside, 1.4)):
            copy = cv2.warpPerspective(
                image, cv2.getPerspectiveTransform(quads[14], target), (640, 480)
            )
            outline = target.mean(axis=0) + margin * (target - target.mean(axis=0))
            mask = cv2.fillConvexPoly(np.zeros_like(image), np.int32(outline.round()), 1)
            image = np.where(mask, copy, image)
        images.append(image)
    errors, found = detect(simulation, images)
    assert_good((errors, found), 0.9, 0.06, 0.5)
    assert np.isnan(errors[:, 84:88]).all()


def test_finds_nothing_in_noise_or_a_mirror():
    simulation = simulate(duration_s=0.3)
    images = [image[:, ::-1] for image in simulation.images(0).images]
    images[0] = np.random.default_rng(0).integers(0, 255, (480, 640), np.uint8)
    images[1] = np.zeros((3, 2), np.uint8)
    assert np.isnan(detect(simulation, images)[0]).all()


def test_the_corners_do_not_depend_on_the_threads():
    simulation = simulate(duration_s=3)
    images = list(simulation.images(0).images)
    images[10:22] = [np.full_like(images[0], 90)] * 12
    images[30:40] = images[:10]
    one, many = (detect(simulation, images, threads=threads)[0] for threads in (1, 5))
    assert np.isfinite(one[22:]).any(axis=1).all()
    np.testing.assert_array_equal(one, many)


def test_a_board_that_is_described_smaller_than_it_is():
    simulation = simulate(duration_s=0.5)
    images = list(simulation.images(0).images)
    simulation.scenario = replace(simulation.scenario, board=AprilGrid(6, 4, 0.088, 0.3))
    assert_good(detect(simulation, images), 0.9, 0.06, 0.5)
