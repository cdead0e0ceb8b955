"""Selecting the simplest lens model that predicts held-out images as well as any other."""

from collections.abc import Mapping

import numpy as np

from gtcalib_factors.arrays import Floats

from ..scene import Scene
from .fit import LensFit

# The simplest comes first. Of two with equally many parameters, it is the one that more programs
# accept. The fisheye models that are left out describe hardly any lens that pinhole-equi does not.
CANDIDATES = (
    *("pinhole-none", "pinhole-radtan", "pinhole-equi"),
    *("pinhole-radtan5", "pinhole-rational", "omni-radtan"),
)
_FITTED_IMAGES = 20  # Each fit keeps about this many images, so few images are cut into more parts.
_MOST_PARTS = 5
_STEPS = 8  # Each fit starts from the fit to all images, which is near.
_HOPELESS = 3.0  # Times the least median error. A model that fits so badly is not tried further.
_OUTLIER = 5.0  # Times the median error. A corner that is further off counts as that far.
# A model is supported unless its mean square error exceeds the least by all of these: by standard
# errors of the difference between images; by a share of the least, here a twentieth of the RMS; and
# by the square of a misfit that is a tenth of what odometry's own features are off.
_BY_CHANCE, _SLIGHT_SHARE, _SLIGHT_PX = 2.0, 0.1, 0.05


def _held_out_squares(fit: LensFit, limit_px: float) -> Floats:
    """Return each image's mean square error, with a lens and a scene fitted without that image."""
    count = len(fit.T_world_cam)
    parts = int(np.clip(count // max(count - _FITTED_IMAGES, 1), 2, min(_MOST_PARTS, count)))
    squares = np.zeros(count)
    for part in range(parts):
        held_out = np.arange(count) % parts == part
        trained = fit.of_images(~held_out, fit).solved(_STEPS)
        tested = fit.of_images(held_out, trained).with_poses_solved(3)
        limited = np.square(np.fmin(np.linalg.norm(tested.errors_px, axis=1), limit_px))
        squares[held_out] = np.add.reduceat(limited, tested.views.starts) / tested.views.counts
    return squares


def select_model(fits: Mapping[str, LensFit], scene: Scene) -> tuple[str, dict[str, float]]:
    """Select among the candidates' fits to the same images.

    Also returns the held-out RMS error of each model that was worth trying.
    """
    least_px = max(min(fit.error_px for fit in fits.values()), _SLIGHT_PX / 2)
    squares = {}
    for model, fit in fits.items():
        if fit.error_px <= _HOPELESS * least_px:
            # An error of the scene would otherwise favour a richer model than the true one.
            flexible = fit.with_scene_variables(scene, least_px).solved(_STEPS)
            squares[model] = _held_out_squares(flexible, _OUTLIER * least_px)
    best = min(squares.values(), key=np.mean)

    def is_supported(model: str) -> bool:
        excess = squares[model] - best
        chance = _BY_CHANCE * excess.std(ddof=1) / np.sqrt(len(excess))
        return bool(excess.mean() <= max(chance, _SLIGHT_SHARE * best.mean(), _SLIGHT_PX**2))

    held_out_px = {model: float(np.sqrt(own.mean())) for model, own in squares.items()}
    return next(filter(is_supported, squares)), held_out_px
