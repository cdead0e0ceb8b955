"""The settings that select the model and say how it is solved."""

import math
from dataclasses import dataclass
from typing import Literal, get_args

from ..inertial.samples import Integration

ImuModelName = Literal["calibrated", "scale-misalignment", "scale-misalignment-size-effect"]
BiasModel = Literal["constant", "random-walk"]
GraphForm = Literal["condensed", "per-frame"]


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The model and how it is solved. The defaults are the paper's model."""

    gravity_norm: float | None = 9.81  # None estimates it.
    integration: Integration = "midpoint"
    corner_sigma_px: float = 1.0
    huber_px: float = 1.0
    estimate_timeshift: bool = True
    per_camera_timeshift: bool = False  # Otherwise their differences stay as the guess has them.
    fix_camera_chain: bool = False  # Hold the cameras' relative poses as the guess has them.
    rolling_shutter: bool = False
    refine_intrinsics: bool = False
    imu_models: tuple[ImuModelName, ...] = ("calibrated",)  # The last serves all further IMUs.
    bias_model: BiasModel = "constant"
    board_shape: bool = False
    accelerometer_delay: bool = False
    # An interval whose gyroscope or accelerometer is further off than this many sigmas at the start
    # of a pass is weighed down until it is not.
    imu_outlier_sigmas: float | None = None
    graph: GraphForm = "condensed"
    threads: int | None = None  # None uses every core. The result does not depend on it.

    def __post_init__(self) -> None:
        for name in ("gravity_norm", "corner_sigma_px", "imu_outlier_sigmas", "threads"):
            value = getattr(self, name)
            if value is not None and not 0 < value < math.inf:
                raise ValueError(f"{name} is {value}, but must be above 0")
        if not self.huber_px > 0:
            raise ValueError(f"huber_px is {self.huber_px}, but must be above 0")
        for name, value, kind in (
            ("integration", self.integration, Integration),
            ("bias_model", self.bias_model, BiasModel),
            ("graph", self.graph, GraphForm),
            *(("one of imu_models", model, ImuModelName) for model in self.imu_models or [""]),
        ):
            if value not in get_args(kind):
                raise ValueError(f"{name} is {value!r}; use {' or '.join(get_args(kind))}")

    @property
    def assumed_corner_sigma_px(self) -> float:
        """The application's `Options` may leave it to be measured. Until then it is the paper's."""
        return self.corner_sigma_px or Settings.corner_sigma_px

    def imu_model(self, imu: int) -> ImuModelName:
        return self.imu_models[min(imu, len(self.imu_models) - 1)]
