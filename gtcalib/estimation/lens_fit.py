"""A lens fitted to a camera's own images, each with a free pose."""

from dataclasses import dataclass

import numpy as np

from gtcalib_factors import CameraViews, Lens, rotations
from gtcalib_factors.arrays import Floats, Ints
from gtcalib_factors.terms import pack_states

from .board_poses import lone_camera


@dataclass(frozen=True, eq=False)
class LensFit:
    lens: Lens
    T_board_cam: Floats
    error_px: float  # The median over the corners.


def _rows(views: CameraViews, images: Ints, lens: Lens, T: Floats) -> Floats:
    """For each image, the triangle of (pose, lens, residual)."""
    term = lone_camera(views, images, lens, free_lens=True).term
    rows = term.linearize(pack_states(T, np.zeros((len(T), 3))), term.parameters())
    return np.concatenate([rows[..., :6], rows[..., 16 : term.residual + 1]], axis=2)


def fit_lens(
    views: CameraViews, images: Ints, lens: Lens, T: Floats, steps: int, hold_lens: bool = False
) -> LensFit:
    """Levenberg-Marquardt from `lens` and the poses `T`, with the poses eliminated."""
    rows, damping = _rows(views, images, lens, T), 1e-6
    for _ in range(steps):
        cost, reduced = (
            np.square(rows[..., -1]).sum(),
            rows[:, 6:, 6:].reshape(-1, rows.shape[2] - 6),
        )
        normal = reduced.T @ reduced
        damped = normal[:-1, :-1] + np.diag(damping * np.diag(normal)[:-1] + 1e-9)
        step = np.linalg.solve(damped, -normal[:-1, -1]) * (not hold_lens)
        U, rest = rows[:, :6, :6], rows[:, :6, 6:] @ np.append(step, 1 / (1 + damping))
        hessians = U.mT @ U
        moves = -np.linalg.solve(
            hessians + (1e-9 * hessians + 1e-9) * np.eye(6), U.mT @ rest[..., None]
        )
        moved = T @ rotations.transform(rotations.exp(moves[:, :3, 0]), moves[:, 3:, 0])
        try:
            changed = lens.with_parameters(lens.parameters + step)
            trial = _rows(views, images, changed, moved)
            saving = cost - np.square(trial[..., -1]).sum()
        except ValueError:  # A focal length below zero.
            saving = -np.inf
        if saving > 0:
            lens, T, rows, damping = changed, moved, trial, damping / 10
        else:
            damping = max(damping, 1e-6) * 30
        if abs(saving) < 1e-5 * cost or damping > 1e4:
            break
    errors = lone_camera(views, images, lens).errors_px(pack_states(T, np.zeros((len(T), 3))))
    return LensFit(lens, T, float(np.median(np.linalg.norm(errors, axis=1))))


def centre_focal_px(lens: Lens) -> float:
    """Pixels for each radian at the centre: one number that every lens model has."""
    return float(np.sqrt(np.linalg.det(lens.project([[0.0, 0.0, 1.0]])[1][0, :, :2])))
