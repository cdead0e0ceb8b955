"""Checkerboards and ChArUco boards, tracked through rendered video."""

import cv2
import numpy as np
import pytest

from gtcalib import Charuco, Checkerboard, Images, Recording
from gtcalib.frontends.board.detection import checkerboard
from gtcalib.frontends.board.detection.sequence import detect_corners
from gtcalib.recording.arrays import array_streams
from scripts.programs.boards import corner_errors_px
from tests.helpers import LENSES, simulate

CHESS, MARKED = Checkerboard(9, 6, 0.09, 0.09), Charuco(9, 7, 0.09, 0.0675)
both_boards = pytest.mark.parametrize("board", [CHESS, MARKED], ids=["chess", "charuco"])
# The next corner is over 15 px away, so a wrong id cannot pass for a rough corner.
WRONG_PX = 5.0


def detect(simulation, images, frames=None, threads=1):
    """The errors in pixels, as (frames, ids) with NaN where no corner was found."""
    frames = np.arange(len(images)) if frames is None else frames
    video = Images(simulation.frame_stamp_ns()[frames], [images[frame] for frame in frames])
    streams = array_streams(Recording([video], simulation.imu), 1)
    board = simulation.scenario.board
    corners = detect_corners(streams, board, [None], threads).cameras[0].corners
    true = simulation.true_pixels(0)[frames]
    errors = np.full(true.shape[:2], np.nan)
    errors[corners.image, corners.ids] = corner_errors_px(corners, true, board)
    return errors


def rendered(board, lens="pinhole-radtan", **scenario):
    simulation = simulate(LENSES[lens], board=board, **scenario)
    return simulation, list(simulation.images(0).images)


@both_boards
@pytest.mark.parametrize("lens", ["pinhole-radtan", "pinhole-equi"])
def test_a_board_is_searched_for_once_and_then_followed(board, lens, monkeypatch):
    searches, from_search = [], checkerboard.CheckerboardFinder._from_search
    monkeypatch.setattr(
        checkerboard.CheckerboardFinder,
        "_from_search",
        lambda *args: searches.append(1) or from_search(*args),
    )
    errors = detect(*rendered(board, lens, duration_s=2))
    assert np.isfinite(errors).mean() > 0.97
    assert np.nanmean(errors) < 0.03
    assert len(searches) == 1


@both_boards
def test_a_board_that_is_partly_out_of_view_counts(board):
    simulation, images = rendered(board, duration_s=3)
    true, edges = simulation.true_pixels(0), np.linspace(640, 300, len(images)).astype(int)
    for image, edge in zip(images, edges, strict=True):
        image[:, edge:] = 110
    errors = detect(simulation, images)
    in_view = true[..., 0] < edges[:, None] - 12
    partial = (in_view.mean(axis=1) < 0.8) & (in_view.sum(axis=1) > 12)
    assert partial.sum() > 10
    assert np.isfinite(errors[partial]).sum() > 0.9 * in_view[partial].sum()
    assert np.nanmax(errors) < WRONG_PX


@both_boards
@pytest.mark.parametrize("shade", [20, 230])
def test_things_in_front_of_the_board(board, shade):
    simulation, images = rendered(board, duration_s=2)
    for frame, image in enumerate(images[2:]):
        cv2.line(image, (150 + 9 * frame, 0), (450 - 5 * frame, 480), shade, 20)
        cv2.circle(image, (400 - 4 * frame, 200), 25, shade, -1)
    errors = detect(simulation, images)
    assert np.isfinite(errors).mean() > 0.5
    assert np.nanmean(errors) < 0.06
    assert np.nanmax(errors) < WRONG_PX


@both_boards
@pytest.mark.parametrize("seed", range(3))
def test_jumps_of_a_half_seen_board_give_no_wrong_id(board, seed):
    simulation, images = rendered(board, duration_s=3, speed=2.5, seed=seed)
    for frame, image in enumerate(images):
        if frame % 8:
            image[:, :270], image[:200] = 110, 110
    frames = np.flatnonzero(np.random.default_rng(seed).random(len(images)) < 0.7)
    errors = detect(simulation, images, frames)
    assert np.isfinite(errors).any(axis=1).sum() >= 4
    assert np.nanmax(errors) < WRONG_PX


@both_boards
@pytest.mark.parametrize(("lens", "rate_hz"), [("pinhole-none", 6), ("pinhole-equi", 5)])
def test_motion_that_cannot_be_predicted_gives_no_wrong_id(board, lens, rate_hz):
    errors = detect(*rendered(board, lens, duration_s=40 / rate_hz, camera_rate_hz=rate_hz))
    assert np.isfinite(errors).mean() > 0.85
    assert np.nanmax(errors) < WRONG_PX


@both_boards
def test_the_corners_do_not_depend_on_the_threads(board):
    simulation, images = rendered(board, duration_s=2)
    images[10:16] = [np.full_like(images[0], 90)] * 6
    one, many = (detect(simulation, images, threads=threads) for threads in (1, 4))
    assert np.isfinite(one[16:]).any(axis=1).all()
    np.testing.assert_array_equal(one, many)
