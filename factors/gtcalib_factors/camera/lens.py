"""Kalibr's lens models, under Kalibr's names and with its parameter order."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Bools, Floats, Ints, floats

INTRINSICS = {
    "pinhole": ("fu", "fv", "pu", "pv"),
    "omni": ("xi", "fu", "fv", "pu", "pv"),
    "eucm": ("alpha", "beta", "fu", "fv", "pu", "pv"),
    "ds": ("xi", "alpha", "fu", "fv", "pu", "pv"),
}
COEFFICIENTS = {
    "radtan": ("k1", "k2", "p1", "p2"),
    "equidistant": ("k1", "k2", "k3", "k4"),
    "fov": ("w",),
    "none": (),
}
DISTORTIONS = {
    "pinhole": ("radtan", "equidistant", "fov", "none"),
    "omni": ("radtan", "none"),
    "eucm": ("none",),
    "ds": ("none",),
}


@dataclass(frozen=True)
class Lens:
    """Maps points in the camera's frame (x right, y down, z forward) to pixels.

    (0, 0) is the centre of the top-left pixel. Equidistant and fov lenses see past 90 degrees.
    """

    camera_model: str
    intrinsics: tuple[float, ...]
    distortion_model: str = "none"
    distortion_coeffs: tuple[float, ...] = ()

    def __post_init__(self) -> None:
        if self.camera_model not in INTRINSICS:
            raise ValueError(
                f"camera_model is {self.camera_model!r}; use one of {', '.join(INTRINSICS)}"
            )
        if self.distortion_model not in DISTORTIONS[self.camera_model]:
            raise ValueError(
                f"distortion_model is {self.distortion_model!r}; with {self.camera_model}, "
                f"use {' or '.join(DISTORTIONS[self.camera_model])}"
            )
        for field, model, names in (
            ("intrinsics", self.camera_model, INTRINSICS[self.camera_model]),
            ("distortion_coeffs", self.distortion_model, COEFFICIENTS[self.distortion_model]),
        ):
            numbers = tuple(floats(field, getattr(self, field), None).tolist())
            if len(numbers) != len(names):
                raise ValueError(
                    f"{field} has {len(numbers)} values, but {model} takes [{', '.join(names)}]"
                )
            object.__setattr__(self, field, numbers)
        self._check_ranges()

    def _check_ranges(self) -> None:
        named, lowest_xi = self._named, self._lowest_xi
        for name, rule, holds in (
            ("fu", "above 0", lambda value: value > 0),
            ("fv", "above 0", lambda value: value > 0),
            ("xi", f"at least {lowest_xi:g}", lambda value: value >= lowest_xi),
            ("alpha", "at least 0 and below 1", lambda value: 0 <= value < 1),
            ("beta", "above 0", lambda value: value > 0),
            ("w", "at least 0 and below pi", lambda value: 0 <= value < math.pi),
        ):
            if name in named and not holds(named[name]):
                raise ValueError(
                    f"{name} is {named[name]:g}, but must be {rule}; the order is "
                    f"[{', '.join(INTRINSICS[self.camera_model])}]"
                )

    @property
    def parameter_names(self) -> tuple[str, ...]:
        """Of the intrinsics, and then of the distortion's coefficients."""
        return INTRINSICS[self.camera_model] + COEFFICIENTS[self.distortion_model]

    @property
    def parameters(self) -> Floats:
        """The numbers of the lens's variable, in the order of `parameter_names`."""
        return np.array(self.intrinsics + self.distortion_coeffs)

    def with_parameters(self, parameters: ArrayLike) -> "Lens":
        """A solver may step past a model's bounds, so xi, alpha, beta and w are held within."""
        named = dict(zip(self.parameter_names, floats("parameters", parameters, None), strict=True))
        bounds = {
            "xi": (self._lowest_xi, math.inf),
            "alpha": (0, 0.999),
            "beta": (1e-6, math.inf),
            "w": (0.004, 3.1),
        }
        numbers = [
            np.clip(value, *bounds[name]) if name in bounds else value
            for name, value in named.items()
        ]
        count = len(self.intrinsics)
        return replace(
            self, intrinsics=tuple(numbers[:count]), distortion_coeffs=tuple(numbers[count:])
        )

    @property
    def _lowest_xi(self) -> float:
        return -1.0 if self.camera_model == "ds" else 0.0

    @property
    def _packed_places(self) -> Ints:
        """Where each parameter stands in the packed lens."""
        if self._named.get("w", 1.0) ** 2 < 1e-5:
            raise ValueError("a fov lens with w = 0 cannot be refined; start from w = 0.9")
        packed = ["", "", "fu", "fv", "pu", "pv", "xi", "alpha", "beta", "k1", "k2", "k3", "k4"]
        aliases = {"w": "beta", "p1": "k3", "p2": "k4"}
        return np.array([packed.index(aliases.get(name, name)) for name in self.parameter_names])

    @property
    def _named(self) -> dict[str, float]:
        return dict(
            zip(self.parameter_names, self.intrinsics + self.distortion_coeffs, strict=True)
        )

    def _cos_limit(self, xi: float, alpha: float, beta: float) -> float:
        """The cosine of the widest angle from the axis at which the model is valid."""
        w = alpha / (1 - alpha) if alpha <= 0.5 else (1 - alpha) / alpha
        if self.camera_model == "omni":
            return -xi if xi <= 1 else -1 / xi
        if self.camera_model == "ds":
            return -(w + xi) / max(math.sqrt(2 * w * xi + xi * xi + 1), 1e-12)
        return -w * math.sqrt(beta / (1 - w * w + w * w * beta))

    @cached_property
    def _packed(self) -> Floats:
        """The lens as the kernels take it: see kernels/projection.py."""
        named = self._named
        fu, fv, pu, pv = self.intrinsics[-4:]
        xi, alpha, beta = named.get("xi", 0.0), named.get("alpha", 0.0), named.get("beta", 1.0)
        k = self.distortion_coeffs if len(self.distortion_coeffs) == 4 else (0.0,) * 4
        w = named.get("w", 0.0)
        if w * w >= 1e-5:  # Kalibr takes a smaller w as no distortion.
            fu, fv, beta = fu / w, fv / w, 2 * math.tan(w / 2)
        elif self.distortion_model != "equidistant":
            return np.array(
                [0, self._cos_limit(xi, alpha, beta), fu, fv, pu, pv, xi, alpha, beta, *k]
            )
        return np.array([1, -0.999, fu, fv, pu, pv, xi, alpha, beta, *k])

    def project(self, points: ArrayLike) -> tuple[Floats, Floats, Bools]:
        """For n points: pixels (n, 2), d_pixel_d_point (n, 2, 3), and which are valid."""
        from .projection import project_points

        points = floats("points", points, None, 3)
        pixels, jacobians = np.empty((len(points), 2)), np.empty((len(points), 6))
        valid = np.empty(len(points), bool)
        project_points(self._packed, points, pixels, jacobians, valid)
        return pixels, jacobians.reshape(-1, 2, 3), valid

    @cached_property
    def _radial_profile(self) -> tuple[Floats, Floats]:
        """Angles from the axis and their image radii, in focal lengths, until the image folds."""
        angles = np.linspace(0, math.pi, 4001)
        rays = np.column_stack([np.sin(angles), np.zeros_like(angles), np.cos(angles)])
        (right, _, valid), (left, _, _) = self.project(rays), self.project(rays * (-1, 1, 1))
        radii = (right[:, 0] - left[:, 0]) / (2 * self.intrinsics[-4])  # Tangential terms cancel.
        rising = valid & (np.diff(radii, prepend=-1.0) > 0)
        end = max(int(np.argmin(np.append(rising, False))), 1)
        return angles[:end], radii[:end]

    def unproject(self, pixels: ArrayLike, tolerance_px: float = 1e-6) -> tuple[Floats, Bools]:
        """For n pixels: unit bearings (n, 3), and which project back to within the tolerance."""
        pixels = floats("pixels", pixels, None, 2)
        fu, fv, pu, pv = self.intrinsics[-4:]
        angles, radii = self._radial_profile
        # Invert the radial part by table. Moving the aim by each miss takes care of the rest.
        aim, bearings = pixels.copy(), np.empty((len(pixels), 3))
        valid = np.zeros(len(pixels), bool)
        todo: slice | np.ndarray = slice(None)
        for _ in range(50):
            x, y = (aim[todo, 0] - pu) / fu, (aim[todo, 1] - pv) / fv
            radius = np.sqrt(x * x + y * y) + 1e-30
            angle = np.interp(radius, radii, angles)
            scale = np.sin(angle) / radius
            bearings[todo] = rays = np.column_stack([scale * x, scale * y, np.cos(angle)])
            miss = self.project(rays)[0] - pixels[todo]
            valid[todo] = done = miss[:, 0] ** 2 + miss[:, 1] ** 2 <= tolerance_px**2
            aim[todo] -= miss
            todo = np.arange(len(pixels))[todo][~done & (radius < 1.2 * radii[-1])]
            if not len(todo):
                break
        return bearings, valid
