"""A lens of any model from its images, with no starting guess.

An equidistant lens fits any field of view roughly. Its radial profile then starts the wanted model.
"""

from collections.abc import Iterator
from itertools import product

import numpy as np

from gtcalib_factors import CameraViews, Lens
from gtcalib_factors.arrays import Floats
from gtcalib_factors.geometry import rotations

from ..errors import failure
from ..rig.values import LENS_MODELS
from .board_poses import board_poses
from .lens_fit import Bundle, adjust

MIN_IMAGES = 4
_FIELDS_OF_VIEW_DEG = np.geomspace(15, 260, 9)
_IMAGES = 40
# Shapes to try, for the parameters that the image radius is not linear in. Each list is a start
# of its own, for these models have several minima.
_SHAPES: dict[str, list[list[tuple[float, ...]]]] = {
    "omni": [[(xi,) for xi in np.geomspace(0.02, 4, 40)]],
    "eucm": [list(product(np.linspace(0.02, 0.9, 23), (0.7, 1.0, 1.4)))],
    "ds": [
        list(product(xis, np.linspace(0.0, 0.85, 35)))
        for xis in (np.linspace(-0.4, 0, 9), np.linspace(0.1, 1.2, 8))
    ],
    "fov": [[(w,) for w in np.linspace(0.05, 1.6, 32)]],
    "pinhole": [[()]],
}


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
    trials = [
        adjust(bundle, 8, np.arange(8) < 5)[0]
        for bundle in sorted(trials, key=lambda b: b.error_px)[:2]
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
    return adjust(adjust(best, 15, np.arange(8) < 6)[0], 15)[0]


def _starts(rough: Bundle, model: str) -> Iterator[Lens]:
    """Lenses of the model whose radial profile is nearest to the rough one's, where it was seen."""
    camera_model, distortion = LENS_MODELS[model]
    lens, (seen,) = rough.lenses[0], rough.seen
    T = rotations.inverse(rough.T_board_cam0)
    corners = np.vstack(
        [
            seen.views.points[a:b] @ P[:3, :3].T + P[:3, 3]
            for (_, a, b), P in zip(seen.views.images[seen.images], T, strict=True)
        ]
    )
    angles = np.linspace(0.05, 1, 24) * np.quantile(
        np.arctan2(np.hypot(*corners[:, :2].T), corners[:, 2]), 0.998
    )
    rays = np.column_stack([np.sin(angles), 0 * angles, np.cos(angles)])
    fu, fv, pu, pv = lens.intrinsics
    radii = lens.project(rays)[0][:, 0] - pu

    def fitted(shape: Floats) -> tuple[float, Lens]:
        leading, own = ((), tuple(shape)) if distortion == "fov" else (tuple(shape), ())
        unit = Lens(camera_model, (*leading, 1, 1, 0, 0), "fov" if own else "none", own)
        pixels, _, valid = unit.project(rays)
        powers = pixels[valid, :1] ** ((1, 3, 5) if distortion == "radtan" else (1,))
        focal, *terms = factors = np.linalg.lstsq(powers, radii[valid])[0]
        miss = (
            np.abs(powers @ factors - radii[valid]).sum()
            + 1e3 * (~valid).sum()
            + 1e9 * (focal <= 0)
        )
        focal = max(focal, 1.0)
        coefficients = (terms[0] / focal, terms[1] / focal, 0, 0) if terms else own
        return miss, Lens(
            camera_model, (*leading, focal, focal * fv / fu, pu, pv), distortion, coefficients
        )

    for shapes in _SHAPES["fov" if distortion == "fov" else camera_model]:
        yield min(map(fitted, np.array(shapes)), key=lambda pair: pair[0])[1]


def find_lens(
    name: str, views: CameraViews, resolution: tuple[int, int], model: str
) -> tuple[Lens, float]:
    """The lens, from a few dozen images, and an equidistant one's median error."""
    rough = _equidistant(name, views, resolution)
    if model == "pinhole-equi":
        return rough.lenses[0], rough.error_px
    seen = rough.seen[0]
    fits = [
        adjust(Bundle.of_one(views, seen.images, lens, rough.T_board_cam0), 60)[0]
        for lens in _starts(rough, model)
    ]
    costs = [np.square(np.clip(bundle.errors_px()[0], -2, 2)).sum() for bundle in fits]
    # The first start is the usual minimum. Other programs may not accept the parameters of another.
    usual_or_best = 0 if costs[0] < 1.1 * min(costs) else int(np.argmin(costs))
    return fits[usual_or_best].lenses[0], rough.error_px
