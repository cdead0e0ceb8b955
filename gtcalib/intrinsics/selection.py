"""The simplest lens model that images support, when it is judged on those it was not fitted to."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from gtcalib_factors import BoardShape, Lens
from gtcalib_factors.arrays import Bools, Floats

from .fit import Bundle, adjust

# The simplest first. Of two with as many parameters, the one that more programs take. The fisheye
# models that are left out describe hardly a lens that pinhole-equi does not.
CANDIDATES = (
    *("pinhole-none", "pinhole-radtan", "pinhole-equi"),
    *("pinhole-radtan5", "pinhole-rational", "omni-radtan"),
)
_FITTED_IMAGES = 20  # Each fit keeps about this many images, so few images are cut into more parts.
_MOST_PARTS = 5
_STEPS = 8  # From the fit to all images, which is near.
_HOPELESS = 3.0  # Times the least median error. A model that fits so badly is not tried further.
_OUTLIER = 5.0  # Times the median error. A corner that is further off counts as that far.
# A model is supported unless its mean square error exceeds the least by all of these: by standard
# errors of the difference between images; by a share of the least, here a twentieth of the RMS; and
# by the square of a misfit that is a tenth of what odometry's own features are off.
_BY_CHANCE, _SLIGHT_SHARE, _SLIGHT_PX = 2.0, 0.1, 0.05


@dataclass(frozen=True)
class LensChoice:
    model: str
    held_out_px: Mapping[str, float]  # The RMS error of each model that was worth trying.


def _of_images(bundle: Bundle, which: Bools, lens: Lens) -> Bundle:
    (seen,) = bundle.seen
    part = Bundle.of_one(seen.views, seen.images[which], lens, bundle.T_board_cam0[which])
    return replace(part, board=bundle.board, corner_sigma_px=bundle.corner_sigma_px)


def _held_out_squares(bundle: Bundle, limit_px: float) -> Floats:
    """Each image's mean square error, with a lens and a board that were fitted without it."""
    (seen,), count = bundle.seen, len(bundle.seen[0].images)
    parts = int(np.clip(count // max(count - _FITTED_IMAGES, 1), 2, min(_MOST_PARTS, count)))
    squares = np.zeros(count)
    for part in range(parts):
        held = np.arange(count) % parts == part
        fitted = adjust(_of_images(bundle, ~held, bundle.lenses[0]), _STEPS)[0]
        tested = _of_images(replace(bundle, board=fitted.board), held, fitted.lenses[0])
        errors_px = np.linalg.norm(adjust(tested, 3, free=False)[0].errors_px()[0], axis=1)
        counts = seen.views.counts[seen.images[held]]
        limited = np.square(np.fmin(errors_px, limit_px))
        squares[held] = np.add.reduceat(limited, np.cumsum(counts) - counts) / counts
    return squares


def choose_model(fits: Mapping[str, Bundle]) -> LensChoice:
    """`fits` has each candidate's fit to the same images, with a flat board."""
    errors_px = {model: bundle.error_px for model, bundle in fits.items()}
    least_px = max(min(errors_px.values()), _SLIGHT_PX / 2)
    squares = {}
    for model, bundle in fits.items():
        if errors_px[model] <= _HOPELESS * least_px:
            # A bent board would otherwise speak for a lens that is richer than the true one.
            board = BoardShape.flat(bundle.seen[0].views.points)
            bent = adjust(replace(bundle, board=board, corner_sigma_px=least_px), _STEPS)[0]
            squares[model] = _held_out_squares(bent, _OUTLIER * least_px)
    best = min(squares.values(), key=np.mean)

    def is_supported(model: str) -> bool:
        excess = squares[model] - best
        chance = _BY_CHANCE * excess.std(ddof=1) / np.sqrt(len(excess))
        return bool(excess.mean() <= max(chance, _SLIGHT_SHARE * best.mean(), _SLIGHT_PX**2))

    held_out_px = {model: float(np.sqrt(own.mean())) for model, own in squares.items()}
    return LensChoice(next(filter(is_supported, squares)), held_out_px)
