"""Intrinsics of any lens model from a camera's images, with no initial guess.

An equidistant lens roughly fits any field of view, so one is fitted first. Its radial profile then
gives the initial guess for the model that is wanted.
"""

import numpy as np

from gtcalib_factors import CameraViews, Lens, geometry

from ..errors import failure
from ..findings import Finding, make_finding
from ..options import AUTO
from ..scene import Scene
from .conversion import profile_starts
from .fit import MIN_IMAGES, LensFit
from .selection import CANDIDATES, select_model

_FIELDS_OF_VIEW_DEG = np.geomspace(15, 260, 9)
_IMAGES = 40


def spread_images(views: CameraViews, count: int) -> np.ndarray:
    """Choose well-filled images that differ in position and size, and so reach the edges."""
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


def _fit_equidistant(
    name: str, scene: Scene, views: CameraViews, resolution: tuple[int, int]
) -> LensFit:
    images, centre = spread_images(views, _IMAGES), (np.array(resolution) - 1) / 2
    lenses = [
        Lens("pinhole", (focal, focal, *centre), "equidistant", (0.0,) * 4)
        for focal in max(resolution) / np.radians(_FIELDS_OF_VIEW_DEG)
    ]
    some = images[:: max(len(images) // 10, 1)]
    trials = [fit for lens in lenses if (fit := LensFit.posed(scene, views, lens, some))]
    trials.sort(key=lambda fit: fit.error_px)
    trials = [fit.solved(8, fixed=("k2", "k3", "k4")) for fit in trials[:2]]
    best = min(trials, key=lambda fit: fit.error_px, default=None)
    if not (fit := best and LensFit.posed(scene, views, best.lens, images)):
        raise failure(
            "no-target",
            "{sensor}: too few images fit a pose with any lens; {least_images} are the least. Show "
            "the {scene} from many sides, and check the target file.",
            sensor=name,
            least_images=MIN_IMAGES,
            scene=scene.name,
        )
    return fit.solved(15, fixed=("k3", "k4")).solved(15)


def _widest_angle_rad(fit: LensFit) -> float:
    """Return how far from the optical axis the points were seen, leaving out a few strays."""
    T = np.repeat(geometry.inverse(fit.T_world_cam), fit.views.counts, axis=0)
    x, y, z = (geometry.rotate(T[:, :3, :3], fit.views.points) + T[:, :3, 3]).T
    return float(np.quantile(np.arctan2(np.hypot(x, y), z), 0.998))


def _fit_model(equidistant: LensFit, model: str) -> LensFit:
    if model == equidistant.lens.model_name:
        return equidistant
    starts = profile_starts(equidistant.lens, _widest_angle_rad(equidistant), model)
    fits = [equidistant.with_lens(lens).solved(60) for lens in starts]
    costs = [np.square(np.clip(fit.errors_px, -2, 2)).sum() for fit in fits]
    # The first start is the usual minimum. Other programs may not accept the parameters of another.
    return fits[0 if costs[0] < 1.1 * min(costs) else int(np.argmin(costs))]


def find_lens(
    name: str, scene: Scene, views: CameraViews, resolution: tuple[int, int], model: str
) -> tuple[Lens, float, list[Finding]]:
    """Fit a lens to a few dozen images. With AUTO, the simplest model that they support is used.

    Also returns the median error of an equidistant lens, and a finding if the model was selected.
    """
    equidistant = _fit_equidistant(name, scene, views, resolution)
    if model != AUTO:
        return _fit_model(equidistant, model).lens, equidistant.error_px, []
    fits = {candidate: _fit_model(equidistant, candidate) for candidate in CANDIDATES}
    model, held_out_px = select_model(fits, scene)
    errors = ", ".join(f"{{held_out_px[{tried}]:.3f}} px for {tried}" for tried in held_out_px)
    finding = make_finding(
        "lens-source",
        "info",
        "{sensor}: its lens is found from the images, as {model}. That is the simplest model that "
        "held-out images support, whose errors are " + errors + ". --models sets another.",
        sensor=name,
        model=model,
        held_out_px=held_out_px,
    )
    return fits[model].lens, equidistant.error_px, [finding]
