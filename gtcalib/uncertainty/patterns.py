"""What is left in the corners' residuals that is no noise, and how far that could move a camera."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from gtcalib_factors.analysis import CornerResiduals, Residuals
from gtcalib_factors.arrays import Floats, Ints
from gtcalib_factors.camera import centre_focal_px
from gtcalib_factors.terms import Model

from ..solving.refinement import Frames

_CHANCE_SIGMAS = 3.0  # A correlation counts only as far as it is beyond this.
_MOST_PAIRS = 300  # Of images in a row, for each recording. More change the answer by little.
# How many times the pattern that is left the fit may have taken into the mounting, as a sigma. With
# it, 95% of the errors of simulated wavy lenses are within 2 sigma.
_HIDDEN = 3.0
# And into the centre of a lens that is written. A turn of the camera undoes about nine tenths of
# a shift of the centre, so a pattern can move both this far.
_HIDDEN_IN_CENTRE = 10.0


def _products(errors: CornerResiduals, ids: Ints, huber_px: float) -> tuple[Floats, Floats]:
    """For corners that are in two images in a row: the product of their errors, and the square."""
    starts, count = np.cumsum(errors.counts) - errors.counts, int(ids.max(initial=0)) + 1
    first = np.arange(len(starts) - 1)[:: len(starts) // _MOST_PAIRS + 1]
    tables = np.full((2, len(first), count, 2), np.nan)
    for table, images in zip(tables, (first, first + 1), strict=True):
        counts = errors.counts[images]
        corners = np.repeat(starts[images] - np.cumsum(counts) + counts, counts) + np.arange(
            counts.sum()
        )
        pull = huber_px / np.maximum(errors.norm_px[corners], huber_px)
        table[np.repeat(np.arange(len(images)), counts), ids[corners]] = (
            errors.error_px[corners] * pull[:, None]
        )
    products = (tables[0] * tables[1]).ravel()
    seen = ~np.isnan(products)
    return products[seen], np.square(tables[0].ravel()[seen])


def lasting_px(parts: Iterable[tuple[CornerResiduals, Ints, float]]) -> float:
    """The RMS, on each axis, of the part of a corner's error that lasts to the next image.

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
    """The sigmas of what may hide behind the part of a camera's errors that lasts."""

    mounting: Floats  # Rotation (3), translation (3) and time offset.
    centre_px: float  # Of a lens that is written.


def measure_patterns(
    models: Sequence[Model],
    residuals: Sequence[Residuals],
    frames: Sequence[Frames],
    lens_is_written: Sequence[bool],
) -> list[Pattern]:
    """For each camera. A flaw that no block describes shows only in part. The rest passes for a
    turn of the camera, or for a shift that is that turn times the board's distance."""
    first, patterns = models[0], []
    assert first.board is not None
    places = first.start.T_board_imu[first.used, :3, 3] - (*first.board.centre_m, 0.0)
    distance_m = np.median(np.linalg.norm(places, axis=1))
    for camera, lens in enumerate(first.lenses):
        rms_px = lasting_px(
            (own, part.ids[camera][own.used], model.cameras[camera].huber_px)
            for model, left, part in zip(models, residuals, frames, strict=True)
            for own in [left.cameras[camera]]
        )
        # Moves about or along the optical axis show only away from the image's centre.
        pixels, centre = first.measurements.cameras[camera].pixels, lens.named
        u, v = (
            np.linalg.norm(row - centre[p]) for row, p in zip(pixels.T, ("pu", "pv"), strict=True)
        )
        focal_px, radius_px = centre_focal_px(lens), np.hypot(u, v) / np.sqrt(len(pixels))
        turn = _HIDDEN * rms_px / np.array([focal_px, focal_px, radius_px])
        centre_px = _HIDDEN_IN_CENTRE * rms_px * lens_is_written[camera]
        with_centre = np.hypot(turn, np.array([1, 1, 0]) * centre_px / focal_px)
        patterns.append(Pattern(np.array([*with_centre, *distance_m * turn, 0]), centre_px))
    return patterns
