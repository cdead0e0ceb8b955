"""The table of lens models. Readers, flags, first guesses and kernels all follow from it."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cache
from itertools import product

FOCAL_AND_CENTRE = ("fu", "fv", "pu", "pv")

# The formulas of projection.py, and the parameters that each one takes, in its order. Those that
# a model does not have stay at their neutral value, at which they have no effect.
PINHOLE, SPHERICAL, ANGULAR = range(3)
FORMULA_PARAMETERS = {
    PINHOLE: (*FOCAL_AND_CENTRE, "k1", "k2", "p1", "p2", "k3", "k4", "k5", "k6"),
    SPHERICAL: (*FOCAL_AND_CENTRE, "xi", "alpha", "beta", "k1", "k2", "p1", "p2"),
    ANGULAR: (*FOCAL_AND_CENTRE, "w", "k1", "k2", "k3", "k4"),
}
MOST_PARAMETERS = max(map(len, FORMULA_PARAMETERS.values()))
NEUTRAL = {"beta": 1.0}  # The others are neutral at 0.

Named = Mapping[str, float]


@dataclass(frozen=True)
class Range:
    """The values that a parameter may have, and the narrower `bounds` for a solver's steps."""

    rule: str
    holds: Callable[[float], bool]
    bounds: tuple[float, float] = (-math.inf, math.inf)


_POSITIVE = Range("above 0", lambda value: value > 0)
_ALPHA = Range("at least 0 and below 1", lambda value: 0 <= value < 1, (0.0, 0.999))
_BETA = Range("above 0", lambda value: value > 0, (1e-6, math.inf))
_W = Range("at least 0 and below pi", lambda value: 0 <= value < math.pi, (0.004, 3.1))


def _at_least(lowest: float) -> Range:
    return Range(f"at least {lowest:g}", lambda value: value >= lowest, (lowest, math.inf))


def _folding_ratio(alpha: float) -> float:
    """Return the w that limits eucm and ds in the double sphere paper (Usenko et al., 2018)."""
    return alpha / (1 - alpha) if alpha <= 0.5 else (1 - alpha) / alpha


def _omni_cos_limit(named: Named) -> float:
    return -named["xi"] if named["xi"] <= 1 else -1 / named["xi"]


def _eucm_cos_limit(named: Named) -> float:
    w, beta = _folding_ratio(named["alpha"]), named["beta"]
    return -w * math.sqrt(beta / (1 - w * w + w * w * beta))


def _ds_cos_limit(named: Named) -> float:
    w, xi = _folding_ratio(named["alpha"]), named["xi"]
    return -(w + xi) / max(math.sqrt(2 * w * xi + xi * xi + 1), 1e-12)


def _steps(first: float, last: float, count: int) -> list[float]:
    return [first + (last - first) * step / (count - 1) for step in range(count)]


def _grid(**values: list[float]) -> tuple[Named, ...]:
    return tuple(dict(zip(values, point, strict=True)) for point in product(*values.values()))


@dataclass(frozen=True, eq=False, kw_only=True)
class LensModel:
    """A projection and its distortion, under the names that a camchain gives them."""

    camera_model: str
    distortion_model: str
    formula: int
    leading: tuple[str, ...] = ()  # The intrinsics that come before fu.
    coefficients: tuple[str, ...] = ()
    ranges: Mapping[str, Range] = field(default_factory=dict)
    # The cosine of the widest angle from the axis at which the model is valid.
    cos_limit: Callable[[Named], float] = lambda named: 0.0
    spellings: tuple[str, ...] = ()  # Other programs' names for the distortion.
    richer: str = ""  # A model with the same parameters and more, which real lenses often need.
    # For the initial guess. At each point of a grid of the other parameters, the `radial`
    # coefficients (of r^3, r^5 and so on) are fitted linearly. A model whose cost has several
    # minima has a grid around each.
    radial: tuple[str, ...] = ()
    grids: tuple[tuple[Named, ...], ...] = (({},),)

    @property
    def intrinsics(self) -> tuple[str, ...]:
        return (*self.leading, *FOCAL_AND_CENTRE)

    @property
    def parameters(self) -> tuple[str, ...]:
        return (*self.intrinsics, *self.coefficients)

    def range(self, parameter: str) -> Range | None:
        return _POSITIVE if parameter in ("fu", "fv") else self.ranges.get(parameter)


def _nearly_backwards(_: Named) -> float:
    return -0.999


_RADTAN = ("k1", "k2", "p1", "p2")
_OMNI_GRIDS = (_grid(xi=[0.02 * 200**power for power in _steps(0, 1, 40)]),)

# By the name that `--models` takes, which is Kalibr's where it has the model.
LENS_MODELS = {
    "pinhole-radtan": LensModel(
        camera_model="pinhole",
        distortion_model="radtan",
        formula=PINHOLE,
        coefficients=_RADTAN,
        spellings=("radial-tangential",),
        richer="pinhole-radtan5",
        radial=("k1", "k2"),
    ),
    "pinhole-radtan5": LensModel(
        camera_model="pinhole",
        distortion_model="radtan5",
        formula=PINHOLE,
        coefficients=(*_RADTAN, "k3"),
        spellings=("plumb_bob",),
        radial=("k1", "k2", "k3"),
    ),
    "pinhole-rational": LensModel(
        camera_model="pinhole",
        distortion_model="rational",
        formula=PINHOLE,
        coefficients=(*_RADTAN, "k3", "k4", "k5", "k6"),
        spellings=("rational_polynomial",),
        radial=("k1", "k2"),
        grids=(_grid(k4=_steps(0.1, 1.5, 15)),),
    ),
    "pinhole-equi": LensModel(
        camera_model="pinhole",
        distortion_model="equidistant",
        formula=ANGULAR,
        coefficients=("k1", "k2", "k3", "k4"),
        cos_limit=_nearly_backwards,
        spellings=("equi",),
    ),
    "pinhole-fov": LensModel(
        camera_model="pinhole",
        distortion_model="fov",
        formula=ANGULAR,
        coefficients=("w",),
        ranges={"w": _W},
        cos_limit=_nearly_backwards,
        grids=(_grid(w=_steps(0.05, 1.6, 32)),),
    ),
    "pinhole-none": LensModel(
        camera_model="pinhole", distortion_model="none", formula=PINHOLE, richer="pinhole-radtan5"
    ),
    "omni-radtan": LensModel(
        camera_model="omni",
        distortion_model="radtan",
        formula=SPHERICAL,
        leading=("xi",),
        coefficients=_RADTAN,
        ranges={"xi": _at_least(0.0)},
        cos_limit=_omni_cos_limit,
        spellings=("radial-tangential", "plumb_bob"),
        radial=("k1", "k2"),
        grids=_OMNI_GRIDS,
    ),
    "omni-none": LensModel(
        camera_model="omni",
        distortion_model="none",
        formula=SPHERICAL,
        leading=("xi",),
        ranges={"xi": _at_least(0.0)},
        cos_limit=_omni_cos_limit,
        grids=_OMNI_GRIDS,
    ),
    "eucm-none": LensModel(
        camera_model="eucm",
        distortion_model="none",
        formula=SPHERICAL,
        leading=("alpha", "beta"),
        ranges={"alpha": _ALPHA, "beta": _BETA},
        cos_limit=_eucm_cos_limit,
        grids=(_grid(alpha=_steps(0.02, 0.9, 23), beta=[0.7, 1.0, 1.4]),),
    ),
    "ds-none": LensModel(
        camera_model="ds",
        distortion_model="none",
        formula=SPHERICAL,
        leading=("xi", "alpha"),
        ranges={"xi": _at_least(-1.0), "alpha": _ALPHA},
        cos_limit=_ds_cos_limit,
        grids=(
            _grid(xi=_steps(-0.4, 0, 9), alpha=_steps(0.0, 0.85, 35)),
            _grid(xi=_steps(0.1, 1.2, 8), alpha=_steps(0.0, 0.85, 35)),
        ),
    ),
}


@cache
def model_name(camera_model: str, distortion_model: str) -> str:
    """Return the model's key in `LENS_MODELS`, or raise a ValueError that lists the choices."""
    family = {name: m for name, m in LENS_MODELS.items() if m.camera_model == camera_model}
    if not family:
        known = dict.fromkeys(model.camera_model for model in LENS_MODELS.values())
        raise ValueError(f"camera_model is {camera_model!r}; use one of {', '.join(known)}")
    for name, model in family.items():
        if distortion_model in (model.distortion_model, *model.spellings):
            return name
    raise ValueError(
        f"distortion_model is {distortion_model!r}; with {camera_model}, "
        f"use {' or '.join(model.distortion_model for model in family.values())}"
    )
