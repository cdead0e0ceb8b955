"""Converting intrinsics to another lens model, as accurately as that model allows."""

from collections.abc import Iterator

import numpy as np

from gtcalib_factors import Lens
from gtcalib_factors.arrays import Floats
from gtcalib_factors.camera import (
    LENS_MODELS,
    NEUTRAL,
    Named,
    centre_focal_px,
    d_pixels_d_parameters,
)

_UNSEEN_MISS_PX = 1e3  # For a ray that a model cannot see: more than any profile misses by.
_GRID_SIDE = 41  # The error is smooth, so a finer grid finds a largest one that is hardly larger.
_STEPS = 60
_HOPELESS_PX = 5.0  # Lawson's method takes off two thirds of the largest error at best.
_LEVELLING_ROUNDS = 20  # The largest error is by then within a few percent of the least possible.


def profile_starts(lens: Lens, widest_rad: float, model: str) -> Iterator[Lens]:
    """Yield lenses of the model whose radial profile is nearest to this lens's, up to an angle."""
    angles = np.linspace(0.05, 1, 24) * widest_rad
    rays = np.column_stack([np.sin(angles), 0 * angles, np.cos(angles)])
    fu, fv, pu, pv = lens.intrinsics[-4:]
    radii, radial = lens.project(rays)[0][:, 0] - pu, LENS_MODELS[model].radial

    def profile(named: Named) -> tuple[np.ndarray, np.ndarray]:
        pixels, _, valid = Lens.of_model(model, {"fu": 1, "fv": 1, **named}).project(rays)
        return pixels[:, 0], valid

    def fitted(shape: Named) -> tuple[float, Lens]:
        """The radius is linear in the focal length, and in that times each radial coefficient."""
        plain, valid = profile(shape)
        terms = [plain, *(profile({**shape, name: 1.0})[0] - plain for name in radial)]
        powers = np.column_stack(terms)[valid]
        focal, *products = factors = np.linalg.lstsq(powers, radii[valid])[0]
        miss = np.abs(powers @ factors - radii[valid]).sum()
        miss += _UNSEEN_MISS_PX * (~valid).sum() + (np.inf if focal <= 0 else 0.0)
        focal = max(focal, 1.0)
        named = {"fu": focal, "fv": focal * fv / fu, "pu": pu, "pv": pv, **shape}
        named |= {name: product / focal for name, product in zip(radial, products, strict=True)}
        return miss, Lens.of_model(model, named)

    for grid in LENS_MODELS[model].grids:
        yield min(map(fitted, grid), key=lambda pair: pair[0])[1]


def rewritten(lens: Lens, model: str) -> Lens | None:
    """Return the same lens in another model, if that model can hold all its parameters."""
    target = LENS_MODELS[model]
    if (target.camera_model, target.formula) != (lens.camera_model, lens.model.formula):
        return None
    lost = {name: value for name, value in lens.named.items() if name not in target.parameters}
    if any(value != NEUTRAL.get(name, 0.0) for name, value in lost.items()):
        return None
    # A fov lens shares its formula with equidistant ones, but is not one of them at any w.
    same_kind = ("w" in target.parameters) == ("w" in lens.named)
    return Lens.of_model(model, lens.named) if same_kind else None


def _errors_px(lens: Lens, rays: Floats, pixels: Floats) -> Floats:
    projected, _, valid = lens.project(rays)
    return np.where(valid[:, None], pixels - projected, _UNSEEN_MISS_PX)


def _fit(lens: Lens, rays: Floats, pixels: Floats, weights: Floats, steps: int) -> Lens:
    """Run weighted Gauss-Newton. A step that does not lower the cost is halved until it does."""
    root = np.sqrt(weights)[:, None]
    for _ in range(steps):
        errors = (root * _errors_px(lens, rays, pixels)).ravel()
        jacobian = (root[..., None] * d_pixels_d_parameters(lens, rays)).reshape(len(errors), -1)
        scale = 1 / (np.linalg.norm(jacobian, axis=0) + 1e-30)
        step = scale * np.linalg.lstsq(jacobian * scale, errors, rcond=1e-7)[0]
        for share in 0.5 ** np.arange(8):
            try:
                trial = lens.with_parameters(lens.parameters + share * step)
            except ValueError:  # A focal length below zero.
                continue
            cost = np.square(root * _errors_px(trial, rays, pixels)).sum()
            if cost < (1 - 1e-6) * (errors @ errors):
                lens = trial
                break
        else:
            break
    return lens


def converted(lens: Lens, resolution: tuple[int, int], model: str) -> tuple[Lens, float]:
    """Return the lens of that model with the least maximum error, and that error in pixels.

    The error is measured out to the image's edges, wherever `lens` has a ray.
    """
    if exact := rewritten(lens, model):
        return exact, 0.0
    shares = np.indices((_GRID_SIDE, _GRID_SIDE)).reshape(2, -1).T / (_GRID_SIDE - 1)
    pixels = shares * (np.array(resolution) - 1)
    rays, valid = lens.unproject(pixels, tolerance_px=1e-4)
    rays, pixels = rays[valid], pixels[valid]
    if len(rays) < _GRID_SIDE:
        return Lens.of_model(model, {"fu": (focal := centre_focal_px(lens)), "fv": focal}), np.inf
    tried = []
    for candidate in profile_starts(lens, float(np.arccos(rays[:, 2].min())), model):
        weights = np.ones(len(rays))
        # Lawson's method: least squares again and again, with more weight where the error is large.
        for steps in (_STEPS, *[2] * _LEVELLING_ROUNDS):
            candidate = _fit(candidate, rays, pixels, weights, steps)
            errors_px = np.linalg.norm(_errors_px(candidate, rays, pixels), axis=1)
            tried.append((candidate, float(errors_px.max())))
            if errors_px.max() > _HOPELESS_PX:
                break
            weights = weights * (errors_px + 1e-9)
            weights /= weights.mean()
    return min(tried, key=lambda pair: pair[1])
