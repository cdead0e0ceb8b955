from dataclasses import replace

import numpy as np
import pytest

from gtcalib import AprilGrid, Charuco, Checkerboard, CircleGrid, Corners
from gtcalib.rig.boards import symmetries
from tests.helpers import LENSES, assert_true, calibrate, keep_corners, simulate


@pytest.mark.parametrize(
    "board",
    [
        AprilGrid(5, 4, 0.1, 0.3, first_id=200),
        Checkerboard(7, 5, 0.08, 0.07),
        Checkerboard(6, 6, 0.08, 0.08),
        CircleGrid(6, 5, 0.09),
        CircleGrid(4, 9, 0.06, asymmetric=True),
        Charuco(7, 6, 0.11, 0.08),
    ],
    ids=repr,
)
def test_from_rendered_images(board):
    simulation = simulate(LENSES["pinhole-none"], board=board, duration_s=12, camera_rate_hz=6)
    result = calibrate(simulation, simulation.recording(images=True))
    assert result.cameras[0].reprojection_mean_px < 0.2
    assert_true(result, simulation, deg=0.1, mm=2.5, ms=0.2)


@pytest.mark.parametrize(("cols", "turns"), [(7, 2), (6, 4)])
def test_a_symmetric_board_numbered_at_random_and_across_gaps(cols, turns):
    board = Checkerboard(cols, 6, 0.08, 0.08)
    assert len(symmetries(board)) == turns
    simulation, random, cameras = simulate(board=board), np.random.default_rng(0), []
    grid = np.arange(6 * cols).reshape(6, cols)
    numberings = np.array([np.rot90(grid, k * 4 // turns).ravel() for k in range(turns)])
    for camera in simulation.recording().cameras:
        frame = np.unique(camera.stamp_ns, return_inverse=True)[1]
        ids = numberings[random.integers(turns, size=frame.max() + 1)[frame], camera.ids]
        cameras.append(Corners(camera.stamp_ns, ids, camera.pixels))
    recording = replace(simulation.recording(), cameras=cameras)
    recording = keep_corners(recording, lambda camera, t, ids: (t + camera) % 10 < 7)
    assert_true(calibrate(simulation, recording), simulation, deg=0.08, mm=2, ms=0.15)
