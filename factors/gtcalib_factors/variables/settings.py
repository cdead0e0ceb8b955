"""The settings that select the model and say how it is solved."""

from dataclasses import dataclass, fields
from typing import Literal

from ..arguments import check_choice, check_flag, positive, tuple_of, whole_number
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
    huber_px: float = 1.0  # Infinity means no robust loss.
    estimate_timeshift: bool = True
    per_camera_timeshift: bool = False  # Otherwise their differences stay as the guess has them.
    fix_camera_chain: bool = False  # Fix the cameras' relative poses at those of the guess.
    rolling_shutter: bool = False
    refine_intrinsics: bool = False
    imu_models: tuple[ImuModelName, ...] = ("calibrated",)  # The last applies to further IMUs too.
    bias_model: BiasModel = "constant"
    board_shape: bool = False
    accelerometer_delay: bool = False
    # If an interval's gyroscope or accelerometer residual exceeds this many sigmas at the start of
    # a pass, its weight is lowered until the residual is that large.
    imu_outlier_sigmas: float | None = None
    graph: GraphForm = "condensed"
    threads: int | None = None  # None uses every core. The result does not depend on it.

    def __post_init__(self) -> None:
        for name in ("gravity_norm", "corner_sigma_px", "imu_outlier_sigmas", "threads"):
            if (value := getattr(self, name)) is not None:
                positive(name, value)
        if self.threads is not None:
            object.__setattr__(self, "threads", whole_number("threads", self.threads))
        positive("huber_px", self.huber_px, may_be_infinite=True)
        for switch in fields(Settings):
            if switch.type is bool:
                check_flag(switch.name, getattr(self, switch.name))
        check_choice("integration", self.integration, Integration)
        check_choice("bias_model", self.bias_model, BiasModel)
        check_choice("graph", self.graph, GraphForm)
        object.__setattr__(self, "imu_models", tuple_of("imu_models", self.imu_models, str))
        for model in self.imu_models or [""]:
            check_choice("one of imu_models", model, ImuModelName)

    @property
    def assumed_corner_sigma_px(self) -> float:
        """The corner sigma, or the paper's 1 px if it is None and so still to be measured."""
        return self.corner_sigma_px or Settings.corner_sigma_px

    def imu_model(self, imu: int) -> ImuModelName:
        return self.imu_models[min(whole_number("imu", imu), len(self.imu_models) - 1)]
