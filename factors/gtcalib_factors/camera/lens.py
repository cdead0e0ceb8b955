"""A lens model from lens_models.py, together with its intrinsics."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from ..arguments import check_type, positive
from ..arrays import Bools, Floats, Ints, floats
from .lens_models import (
    FOCAL_AND_CENTRE,
    FORMULA_PARAMETERS,
    LENS_MODELS,
    NEUTRAL,
    LensModel,
    model_name,
)
from .projection import PACKED, project_points

_LEAST_W_SQUARED = 1e-5  # Kalibr takes a fov lens with a smaller w as having no distortion.
_LEAST_FREE_W = 0.01  # The image does not change with w at 0, so a solver would be stuck there.


@dataclass(frozen=True)
class Lens:
    """Maps points in the camera's frame (x right, y down, z forward) to pixels.

    The names and the order of the parameters are Kalibr's, and OpenCV's for `radtan5` and
    `rational`. (0, 0) is the centre of the top-left pixel. Equidistant and fov lenses can see more
    than 90 degrees from the axis.
    """

    camera_model: str
    intrinsics: tuple[float, ...]
    distortion_model: str = "none"
    distortion_coeffs: tuple[float, ...] = ()

    def __post_init__(self) -> None:
        check_type("camera_model", self.camera_model, str)
        check_type("distortion_model", self.distortion_model, str)
        model = self.model
        object.__setattr__(self, "distortion_model", model.distortion_model)
        for field, owner, names in (
            ("intrinsics", self.camera_model, model.intrinsics),
            ("distortion_coeffs", self.distortion_model, model.coefficients),
        ):
            numbers = tuple(floats(field, getattr(self, field), None).tolist())
            if len(numbers) != len(names):
                raise ValueError(
                    f"{field} has {len(numbers)} values, but {owner} takes [{', '.join(names)}]"
                )
            object.__setattr__(self, field, numbers)
        for name, value in self.named.items():
            if (allowed := model.range(name)) and not allowed.holds(value):
                raise ValueError(
                    f"{name} is {value:g}, but must be {allowed.rule}; the order is "
                    f"[{', '.join(model.intrinsics)}]"
                )

    @classmethod
    def of_model(cls, name: str, named: Mapping[str, float]) -> "Lens":
        """Make a lens of the model that `--models` calls `name`.

        Parameters that are not in `named` get the value at which they have no effect. Entries of
        `named` that the model does not have are ignored.
        """
        if not isinstance(name, str) or name not in LENS_MODELS:
            raise ValueError(f"name is {name!r}; use one of {', '.join(LENS_MODELS)}")
        check_type("named", named, Mapping)
        model = LENS_MODELS[name]
        intrinsics, coefficients = (
            tuple(named.get(key, NEUTRAL.get(key, 0.0)) for key in keys)
            for keys in (model.intrinsics, model.coefficients)
        )
        return cls(model.camera_model, intrinsics, model.distortion_model, coefficients)

    @cached_property
    def model_name(self) -> str:
        """The name of the model, as `--models` takes it."""
        return model_name(self.camera_model, self.distortion_model)

    @property
    def model(self) -> LensModel:
        return LENS_MODELS[self.model_name]

    @property
    def parameter_names(self) -> tuple[str, ...]:
        """The names of the `intrinsics`, and then those of the `distortion_coeffs`."""
        return self.model.parameters

    @property
    def parameters(self) -> Floats:
        """The value of the lens's GTSAM variable, in the order of `parameter_names`."""
        return np.array(self.intrinsics + self.distortion_coeffs)

    @property
    def named(self) -> dict[str, float]:
        """The parameters by their names."""
        numbers = self.intrinsics + self.distortion_coeffs
        return dict(zip(self.parameter_names, numbers, strict=True))

    @property
    def can_be_refined(self) -> bool:
        return self.named.get("w", _LEAST_FREE_W) >= _LEAST_FREE_W

    def places(self, *names: str) -> list[int]:
        """Return the indices of these names in `parameters`."""
        known = self.parameter_names
        if not all(isinstance(name, str) and name in known for name in names):
            raise ValueError(f"names are {names}, but this lens has only {', '.join(known)}")
        return [known.index(name) for name in names]

    def with_parameters(self, parameters: ArrayLike) -> "Lens":
        """Return a lens of the same model with other parameters.

        A solver may step past the model's bounds, so xi, alpha, beta and w are clipped to them.
        """
        numbers = floats("parameters", parameters, len(self.parameter_names)).copy()
        for name, allowed in self.model.ranges.items():
            numbers[self.places(name)] = numbers[self.places(name)].clip(*allowed.bounds)
        count = len(self.intrinsics)
        return replace(
            self, intrinsics=tuple(numbers[:count]), distortion_coeffs=tuple(numbers[count:])
        )

    @property
    def _follows_its_formula(self) -> bool:
        return self.named.get("w", 1.0) ** 2 >= _LEAST_W_SQUARED

    @cached_property
    def formula_places(self) -> Ints:
        """The index of each parameter among those of the model's formula."""
        if not self._follows_its_formula:
            raise ValueError("a fov lens with w = 0 cannot be refined; start from w = 0.9")
        return np.array([*map(FORMULA_PARAMETERS[self.model.formula].index, self.parameter_names)])

    @cached_property
    def packed(self) -> Floats:
        """The lens as the kernels take it."""
        if not self._follows_its_formula:
            return Lens.of_model("pinhole-none", self.named).packed
        model, packed = self.model, np.zeros(PACKED.size)
        packed[PACKED.formula], packed[PACKED.cos_limit] = (
            model.formula,
            model.cos_limit(self.named),
        )
        packed[[PACKED.twice_tan_half_w, PACKED.over_w]] = 1.0
        for place, name in enumerate(FORMULA_PARAMETERS[model.formula], PACKED.parameters):
            packed[place] = NEUTRAL.get(name, 0.0)
        return self._filled(packed, self.parameters)

    def packed_at(self, parameters: Floats) -> Floats:
        """Pack the lens with a solver's trial `parameters`, which may be out of range or NaN.

        The field of view in which the projection is valid stays that of this lens.
        """
        parameters = floats("parameters", parameters, len(self.formula_places), finite=False)
        return self._filled(self.packed.copy(), parameters)

    def _filled(self, packed: Floats, parameters: Floats) -> Floats:
        packed[PACKED.parameters + self.formula_places] = parameters
        if "w" in self.model.coefficients:
            (w,) = parameters[self.places("w")]
            packed[PACKED.twice_tan_half_w], packed[PACKED.over_w] = 2 * np.tan(w / 2), 1 / w
        return packed

    def project(self, points: ArrayLike) -> tuple[Floats, Floats, Bools]:
        """Return pixels (n, 2) for n points, d_pixel_d_point (n, 2, 3), and which are valid."""
        points = floats("points", points, None, 3)
        pixels, jacobians = np.empty((len(points), 2)), np.empty((len(points), 6))
        valid = np.empty(len(points), bool)
        project_points(self.packed, points, pixels, jacobians, valid)
        return pixels, jacobians.reshape(-1, 2, 3), valid

    @cached_property
    def _radial_profile(self) -> tuple[Floats, Floats]:
        """Angles from the axis and their image radii in focal lengths, while the radius rises."""
        angles = np.linspace(0, math.pi, 4001)
        rays = np.column_stack([np.sin(angles), np.zeros_like(angles), np.cos(angles)])
        (right, _, valid), (left, _, _) = self.project(rays), self.project(rays * (-1, 1, 1))
        radii = (right[:, 0] - left[:, 0]) / (2 * self.named["fu"])  # Tangential terms cancel.
        rising = valid & (np.diff(radii, prepend=-1.0) > 0)
        end = max(int(np.argmin(np.append(rising, False))), 1)
        return angles[:end], radii[:end]

    def unproject(self, pixels: ArrayLike, tolerance_px: float = 1e-6) -> tuple[Floats, Bools]:
        """Return unit bearings (n, 3) for n pixels, and which project back within tolerance."""
        positive("tolerance_px", tolerance_px, may_be_infinite=True)
        pixels = floats("pixels", pixels, None, 2)
        fu, fv, pu, pv = self.parameters[self.places(*FOCAL_AND_CENTRE)]
        angles, radii = self._radial_profile
        # A table inverts the radial part. For the rest, the pixel that is looked up is corrected
        # by the remaining error, again and again.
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
