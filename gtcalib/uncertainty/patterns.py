"""The part of the corners' residuals that is not noise, and how far it could move a camera."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from gtcalib_factors.analysis import CornerResiduals
from gtcalib_factors.arrays import Floats, Ints
from gtcalib_factors.camera import centre_focal_px
from gtcalib_factors.variables import LENS

from .solution import SolvedProblem

_CHANCE_SIGMAS = 3.0  # A correlation counts only as far as it is beyond this.
_MOST_PAIRS = 300  # Of images in a row, for each recording. More change the answer by little.
# The extrinsics may have absorbed this many times the pattern that is left, as a sigma. With this
# factor, 95% of the errors of simulated wavy lenses are within 2 sigma.
_HIDDEN = 3.0
# The same for an exported principal point. A rotation of the camera undoes about nine tenths of
# a shift of the centre, so a pattern can move both this far.
_HIDDEN_IN_CENTRE = 10.0


def _products(errors: CornerResiduals, ids: Ints, huber_px: float) -> tuple[Floats, Floats]:
    """Return the products of each point's errors in two consecutive images, and their squares."""
    starts, count = np.cumsum(errors.counts) - errors.counts, int(ids.max(initial=0)) + 1
    first = np.arange(len(starts) - 1)[:: len(starts) // _MOST_PAIRS + 1]
    tables = np.full((2, len(first), count, 2), np.nan)
    for table, images in zip(tables, (first, first + 1), strict=True):
        counts = errors.counts[images]
        corners = np.repeat(starts[images] - np.cumsum(counts) + counts, counts) + np.arange(
            counts.sum()
        )
        pull = 1 / np.maximum(errors.norm_px[corners] / huber_px, 1.0)
        table[np.repeat(np.arange(len(images)), counts), ids[corners]] = (
            errors.error_px[corners] * pull[:, None]
        )
    products = (tables[0] * tables[1]).ravel()
    seen = ~np.isnan(products)
    return products[seen], np.square(tables[0].ravel()[seen])


def correlated_px(parts: Iterable[tuple[CornerResiduals, Ints, float]]) -> float:
    """Return the RMS, on each axis, of the part of an error that persists to the next image.

    Each part is one camera's errors in one recording, its corners' ids, and its Huber bound.
    """
    pairs = [_products(*part) for part in parts]
    products, squares = (np.concatenate(side) for side in zip(*pairs, strict=True))
    if not len(products):
        return 0.0
    chance = _CHANCE_SIGMAS * squares.mean() / np.sqrt(len(products))
    return float(np.sqrt(max(products.mean() - chance, 0.0)))


@dataclass(frozen=True, eq=False)
class Pattern:
    """The sigmas of the errors that a camera's correlated residuals could hide."""

    extrinsics: Floats  # Rotation (3), translation (3) and time offset.
    hidden_px: float  # Of the corners, on each axis.
    centre_px: float  # Of a lens that is exported.


def measure_patterns(solution: SolvedProblem, ids: Sequence[Sequence[Ints]]) -> list[Pattern]:
    """Return a pattern for each camera. `ids` are its corners' point ids, by recording and camera.

    An error that no variable describes shows only in part in the residuals. The rest looks like a
    rotation of the camera, or like a translation of that angle times the scene's distance.
    """
    first, points, patterns = solution.models[0], solution.scene.points, []
    centre_m = (points.min(axis=0) + points.max(axis=0)) / 2
    places = first.start.T_board_imu[first.used, :3, 3] - centre_m
    distance_m = np.median(np.linalg.norm(places, axis=1))
    for camera, lens in enumerate(first.lenses):
        rms_px = correlated_px(
            (own, part[camera][own.used], model.cameras[camera].huber_px)
            for model, left, part in zip(solution.models, solution.residuals, ids, strict=True)
            for own in [left.cameras[camera]]
        )
        # Moves about or along the optical axis show only away from the image's centre.
        pixels, centre = first.measurements.cameras[camera].pixels, lens.named
        u, v = (
            np.linalg.norm(row - centre[p]) for row, p in zip(pixels.T, ("pu", "pv"), strict=True)
        )
        focal_px, radius_px = centre_focal_px(lens), np.hypot(u, v) / np.sqrt(len(pixels))
        hidden_px = _HIDDEN * rms_px
        angles = hidden_px / np.array([focal_px, focal_px, radius_px])
        centre_px = _HIDDEN_IN_CENTRE * rms_px * solution.plan.exports(LENS, camera)
        with_centre = np.hypot(angles, np.array([1, 1, 0]) * centre_px / focal_px)
        extrinsics = np.array([*with_centre, *distance_m * angles, 0])
        patterns.append(Pattern(extrinsics, hidden_px, centre_px))
    return patterns
