"""Correcting cameras that share their stamps but are exposed apart, if there is no IMU."""

from dataclasses import replace

import numpy as np

from gtcalib_factors import CameraViews
from gtcalib_factors.arrays import Floats

from ...findings import Finding, make_finding
from ...uncertainty.solution import SolvedProblem
from ..base import Solve

_LEAST_LAG_S = 3e-4  # A hand moves a corner by a tenth of a pixel in this time.
_EXPLAINED_SHARE = 0.1  # A lag must explain this share of the squared errors.
_MOST_ROUNDS = 5
_LONGEST_STEP_S = 0.15  # A corner's path is not drawn through images that are further apart.

ImageMotion = tuple[Floats, Floats]  # Each corner's velocity and acceleration in the image.


def _image_motion(solution: SolvedProblem, views: CameraViews) -> ImageMotion:
    """Fit a parabola through each corner in three consecutive images. It is 0 without three."""
    time_s, scene = solution.models[0].time_s[views.frames], solution.scene
    at = np.repeat(np.arange(len(time_s)), views.counts), scene.point_ids(views.points)
    table = np.full((len(time_s), len(scene.points), 2), np.nan)
    table[at] = views.pixels
    steps_s = np.where(np.diff(time_s) < _LONGEST_STEP_S, np.diff(time_s), np.nan)[:, None, None]
    slopes, velocity, acceleration = np.diff(table, axis=0) / steps_s, 0 * table, 0 * table
    acceleration[1:-1] = 2 * np.diff(slopes, axis=0) / (steps_s[1:] + steps_s[:-1])
    velocity[1:-1] = slopes[:-1] + acceleration[1:-1] * steps_s[:-1] / 2
    return np.nan_to_num(velocity[at]), np.nan_to_num(acceleration[at])


def _moved(views: CameraViews, motion: ImageMotion, by_s: float) -> CameraViews:
    """Move each corner to where it was `by_s` later.

    Corners whose motion is unknown are left out, and so are images in which most of them are.
    """
    (velocity, acceleration), image = motion, np.repeat(np.arange(len(views.counts)), views.counts)
    pixels, keep = views.pixels + by_s * velocity + by_s**2 / 2 * acceleration, velocity.any(axis=1)
    keep &= (np.bincount(image, keep) >= 0.5 * views.counts)[image]
    if not keep.any():
        return views
    return CameraViews(views.lens, views.frames[image[keep]], views.points[keep], pixels[keep])


def _lags(solution: SolvedProblem) -> tuple[Floats, float]:
    """Return how much later than cam0 each camera is exposed, and what share of errors that is."""
    lags_s, explained, total = [], 0.0, 1e-18
    cameras = solution.models[0].measurements.cameras
    for views, residuals in zip(cameras, solution.residuals[0].cameras, strict=True):
        velocity, errors = _image_motion(solution, views)[0], residuals.error_px
        pull, squares = np.vdot(velocity, errors), np.vdot(velocity, velocity) + 1e-18
        lags_s.append(-pull / squares)
        explained, total = explained + pull**2 / squares, total + np.vdot(errors, errors)
    return np.subtract(lags_s, lags_s[0]), float(explained / total)


def _finding(camera: int, lag_s: float) -> Finding:
    return make_finding(
        "timestamps",
        "warning",
        "{sensor}: shares its stamps with cam0, but is exposed {apart_ms:.1f} ms "
        + ("later" if lag_s > 0 else "earlier")
        + ". That was allowed for, so the lenses and the baseline hold. Stereo matching will "
        "suffer: trigger the cameras together.",
        sensor=f"cam{camera}",
        lag_ms=1e3 * lag_s,
        apart_ms=1e3 * abs(lag_s),
    )


def synchronized(solution: SolvedProblem, solve: Solve) -> tuple[SolvedProblem, list[Finding]]:
    """If the residuals show a lag, move the corners to cam0's instants and solve again."""
    detected = solution.models[0].measurements
    if len(detected.cameras) == 1:
        return solution, []
    lags_s, share = _lags(solution)
    if share < _EXPLAINED_SHARE or np.abs(lags_s).max() < _LEAST_LAG_S:
        return solution, []
    first, *others = detected.cameras
    motions = [_image_motion(solution, views) for views in others]
    for _ in range(_MOST_ROUNDS):
        moved = replace(detected, cameras=[first, *map(_moved, others, motions, -lags_s[1:])])
        solution = solve(moved, solution.exported(), solution.plan)
        if np.abs(more_s := _lags(solution)[0]).max() < _LEAST_LAG_S / 3:
            break
        lags_s = lags_s + more_s
    return solution, [_finding(index, lags_s[index]) for index in np.flatnonzero(lags_s).tolist()]
