"""Each image's pose from its own corners, by PnP on bearings, for many images at once."""

import numpy as np

from gtcalib_factors import CameraViews, Lens, geometry
from gtcalib_factors.arrays import Bools, Floats, Ints
from gtcalib_factors.camera import IMAGE, image_motion
from gtcalib_factors.terms import CameraModel, Term, pack_states
from gtcalib_factors.variables import T_IMU_CAM, TIMESHIFT, Block

from ...observations import CameraPoses

_SAMPLES = 12  # Corners of each image for the linear guess. The refinement uses them all.
_MIN_CORNERS = 6
_MAX_STEPS = 12


def _linear_poses(
    views: CameraViews, images: Ints, lens: Lens, phase: float, samples: int
) -> Floats:
    """Fit the homography from the board's plane to the bearings, and split it into a pose."""
    first, counts = views.starts[images], views.counts[images]
    # Steps of the golden ratio spread over the board without falling in with its rows.
    spread = (phase + np.arange(samples) * 0.6180339887) % 1
    picks = np.where(
        counts[:, None] > samples, spread * counts[:, None], np.arange(samples) % counts[:, None]
    )
    picks = first[:, None] + picks.astype(np.int64)
    bearings, valid = lens.unproject(views.pixels[picks.ravel()], tolerance_px=0.5)
    b, weight = bearings.reshape(-1, samples, 3), valid.reshape(-1, samples, 1) + 1e-9
    plane = views.points[picks]
    centre = plane.mean(axis=1, keepdims=True)
    plane = plane - centre
    plane[..., 2] = 1.0

    # Each corner asks that H x be parallel to its bearing. To fix H's scale, the mean bearing
    # becomes the z axis, along which H takes the centre to 1.
    z = (weight * b).sum(axis=1)
    z /= np.linalg.norm(z, axis=1, keepdims=True) + 1e-30
    x = np.cross(z, np.eye(3)[np.argmin(np.abs(z), axis=1)])
    x /= np.linalg.norm(x, axis=1, keepdims=True) + 1e-30
    R_cam_mean = np.stack([x, np.cross(z, x), z], axis=2)
    b = weight * (b @ R_cam_mean)
    rows = np.zeros((len(images), 2, samples, 9))
    rows[:, 0, :, 0:3] = rows[:, 1, :, 3:6] = b[..., 2:] * plane
    rows[:, 0, :, 6:], rows[:, 1, :, 6:] = -b[..., :1] * plane, -b[..., 1:2] * plane
    stacked = rows.reshape(len(images), -1, 9)
    normal = stacked.mT @ stacked.copy()  # With a copy, numpy takes BLAS's faster routine.
    h = np.linalg.solve(normal[:, :8, :8] + 1e-12 * np.eye(8), -normal[:, :8, 8:])[..., 0]
    H = R_cam_mean @ np.append(h, np.ones((len(h), 1)), axis=1).reshape(-1, 3, 3)

    lengths = np.linalg.norm(H[..., :2], axis=1, keepdims=True) + 1e-30
    axes = H[..., :2] / lengths
    along, across = axes[..., 0] + axes[..., 1], axes[..., 0] - axes[..., 1]
    along, across = (
        v / (np.linalg.norm(v, axis=1, keepdims=True) + 1e-30) for v in (along, across)
    )
    R = np.stack(
        [along + across, along - across, np.sqrt(2) * np.cross(across, along)], 2
    ) / np.sqrt(2)
    t = H[..., 2] / np.sqrt(lengths.prod(axis=2)) - geometry.rotate(R, centre[:, 0])
    return geometry.inverse(geometry.transform(R, t))


def _reprojection_term(views: CameraViews, images: Ints, lens: Lens) -> Term:
    """Return the term of some images, each of which has the camera's pose as its own state."""
    ranges = views.images[images]
    ranges[:, IMAGE.frame] = np.arange(len(images))
    blocks = {
        T_IMU_CAM: Block.of(T_IMU_CAM, None, np.eye(4)),
        TIMESHIFT: Block.of(TIMESHIFT, None, 0.0),
    }
    motion = image_motion(np.zeros((len(images), 3)), np.zeros(len(images)))
    return CameraModel(
        lens=lens, corners=views.packed_corners, images=ranges, motion=motion, blocks=blocks
    ).term


def _refine(views: CameraViews, images: Ints, lens: Lens, T: Floats) -> tuple[Floats, Floats]:
    """Run robust Gauss-Newton on each image. Returns the poses, and their errors in pixels."""
    error_px = np.full(len(images), np.inf)
    todo = np.arange(len(images))
    for _ in range(_MAX_STEPS):
        term = _reprojection_term(views, images[todo], lens)
        states = pack_states(T[todo], np.zeros((len(todo), 3)))
        rows = term.linearize(states)
        # An image's rows are a triangular system in its pose, and then the rest of its cost.
        pose, residuals = term.columns[term.state_parts[0]], term.residuals(rows)
        U, z, rest = rows[:, :-1, pose], residuals[:, :-1], residuals[:, -1]
        solvable: Bools = np.einsum("nii->ni", U).min(axis=1) > 0
        step = np.zeros((len(todo), 6))
        for r in range(5, -1, -1):
            pivot = np.where(solvable, U[:, r, r], np.inf)
            step[:, r] = -(z[:, r] + np.einsum("ni,ni->n", U[:, r], step)) / pivot
        T[todo] = T[todo] @ geometry.transform(geometry.exp(step[:, :3]), step[:, 3:])
        counts = views.counts[images[todo]]
        error_px[todo] = np.where(solvable, rest / np.sqrt(counts), np.inf)
        moved_px = np.linalg.norm(z, axis=1) / np.sqrt(counts)
        todo = todo[solvable & (moved_px > 0.5)]
        if not len(todo):
            break
    error_px[todo] = np.inf
    return T, error_px


def board_poses(
    views: CameraViews, lens: Lens | None = None, among: Ints | None = None
) -> CameraPoses:
    """Find the poses with the views' own lens and for all images, unless others are given."""
    lens, images = lens or views.lens, np.arange(len(views.counts)) if among is None else among
    images = images[views.counts[images] >= _MIN_CORNERS]
    T, error_px = np.zeros((len(images), 4, 4)), np.full(len(images), np.inf)
    todo = np.arange(len(images))
    # An outlier among the samples can spoil the linear guess, so poor fits try other samples.
    for phase, samples in ((0.0, _SAMPLES), (0.37, 8), (0.71, 8), (0.13, 6)):
        if not len(todo):
            break
        linear = _linear_poses(views, images[todo], lens, phase, samples)
        guess, error = _refine(views, images[todo], lens, linear)
        better = error < error_px[todo]
        T[todo[better]], error_px[todo[better]] = guess[better], error[better]
        todo = np.flatnonzero(~np.isfinite(error_px) | (error_px > 3 * np.median(error_px) + 1))
    found = np.isfinite(error_px)
    return CameraPoses(images[found], T[found])
