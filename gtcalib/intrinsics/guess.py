"""A lens of any model from its images, with no starting guess.

An equidistant lens fits any field of view roughly. Its radial profile then starts the wanted model.
"""

from collections.abc import Iterator

import numpy as np

from gtcalib_factors import CameraViews, Lens, geometry

from ..errors import failure
from ..frontends.board.poses import board_poses
from .conversion import profile_starts
from .fit import Bundle, adjust
from .selection import CANDIDATES, LensChoice, choose_model

MIN_IMAGES = 4
_FIELDS_OF_VIEW_DEG = np.geomspace(15, 260, 9)
_IMAGES = 40


def spread_images(views: CameraViews, count: int) -> np.ndarray:
    """Full views, chosen far apart in the image and in size, so that its edges are among them."""
    full = np.flatnonzero(views.counts >= np.quantile(views.counts, 0.3))
    starts = views.starts
    boxes = np.hstack(
        [extreme.reduceat(views.pixels, starts)[full] for extreme in (np.minimum, np.maximum)]
    )
    chosen, apart = [0], np.full(len(full), np.inf)
    while len(chosen) < min(count, len(full)):
        apart = np.minimum(apart, np.linalg.norm(boxes - boxes[chosen[-1]], axis=1))
        apart[chosen] = -1
        chosen.append(int(np.argmax(apart)))
    return np.sort(full[chosen])


def posed(views: CameraViews, lens: Lens, images: np.ndarray) -> Bundle | None:
    poses = board_poses(views, lens, images)
    enough = len(poses.images) >= max(MIN_IMAGES, len(images) // 2)
    return Bundle.of_one(views, poses.images, lens, poses.T_board_cam) if enough else None


def _equidistant(name: str, views: CameraViews, resolution: tuple[int, int]) -> Bundle:
    images, centre = spread_images(views, _IMAGES), (np.array(resolution) - 1) / 2
    lenses = [
        Lens("pinhole", (focal, focal, *centre), "equidistant", (0.0,) * 4)
        for focal in max(resolution) / np.radians(_FIELDS_OF_VIEW_DEG)
    ]
    some = images[:: max(len(images) // 10, 1)]
    trials = [bundle for lens in lenses if (bundle := posed(views, lens, some))]

    def free(*names: str) -> np.ndarray:
        return np.isin(lenses[0].parameter_names, ("fu", "fv", "pu", "pv", *names))

    trials = [
        adjust(bundle, 8, free("k1"))[0] for bundle in sorted(trials, key=lambda b: b.error_px)[:2]
    ]
    best = (
        posed(views, min(trials, key=lambda bundle: bundle.error_px).lenses[0], images)
        if trials
        else None
    )
    if best is None:
        raise failure(
            "no-target",
            f"{name}: too few images fit a pose with any lens; {MIN_IMAGES} are the least. Show "
            "the board from many sides, and check the target file.",
        )
    return adjust(adjust(best, 15, free("k1", "k2"))[0], 15)[0]


def _starts(rough: Bundle, model: str) -> Iterator[Lens]:
    """Lenses of the model whose radial profile is nearest to the rough one's, where it was seen."""
    lens, (seen,) = rough.lenses[0], rough.seen
    T = geometry.inverse(rough.T_board_cam0)
    corners = np.vstack(
        [
            seen.views.points[a:b] @ P[:3, :3].T + P[:3, 3]
            for (_, a, b), P in zip(seen.views.images[seen.images], T, strict=True)
        ]
    )
    angles = np.arctan2(np.hypot(*corners[:, :2].T), corners[:, 2])
    return profile_starts(lens, float(np.quantile(angles, 0.998)), model)


def _fit_model(rough: Bundle, model: str) -> Bundle:
    if model == "pinhole-equi":
        return rough
    seen = rough.seen[0]
    fits = [
        adjust(Bundle.of_one(seen.views, seen.images, lens, rough.T_board_cam0), 60)[0]
        for lens in _starts(rough, model)
    ]
    costs = [np.square(np.clip(bundle.errors_px()[0], -2, 2)).sum() for bundle in fits]
    # The first start is the usual minimum. Other programs may not accept the parameters of another.
    return fits[0 if costs[0] < 1.1 * min(costs) else int(np.argmin(costs))]


def find_lens(
    name: str, views: CameraViews, resolution: tuple[int, int], model: str
) -> tuple[Lens, float]:
    """The lens, from a few dozen images, and an equidistant one's median error."""
    rough = _equidistant(name, views, resolution)
    return _fit_model(rough, model).lenses[0], rough.error_px


def choose_lens(
    name: str, views: CameraViews, resolution: tuple[int, int]
) -> tuple[Lens, float, LensChoice]:
    """As `find_lens`, in the simplest model that the images support."""
    rough = _equidistant(name, views, resolution)
    fits = {model: _fit_model(rough, model) for model in CANDIDATES}
    choice = choose_model(fits)
    return fits[choice.model].lenses[0], rough.error_px, choice
