"""The options of a calibration, as the user gives them."""

import math
from dataclasses import dataclass, fields

from gtcalib_factors import Settings
from gtcalib_factors.camera import LENS_MODELS
from gtcalib_factors.variables import BiasModel, ImuModelName

from .errors import InputError

AUTO = "auto"  # In place of a lens model: the simplest that the images support.
STEREO_LAYOUTS = ("side-by-side", "top-bottom")


class _Default:
    """Marks the default of a setting that the refinement treats differently once the user sets it.

    The default must read as the paper's value, and the mark must survive `dataclasses.replace` and
    pickling. Only a subclass of the value's own type does both.
    """


class _DefaultNumber(_Default, float): ...


class _DefaultName(_Default, str): ...


class _DefaultNames(_Default, tuple): ...


@dataclass(frozen=True, kw_only=True, eq=False)
class Options(Settings):
    """The model's `Settings`, and how to read and repair the recording.

    After the paper's model is solved, a refinement adds the nuisance parameters of real rigs,
    unless `paper_model` is set. It keeps `gravity_norm`, `huber_px`, `imu_models`, `bias_model` and
    `corner_sigma_px` as they are if the user sets them, even to their defaults' values. So
    `Options(gravity_norm=9.81)` fixes gravity, and is not equal to `Options()`.
    """

    gravity_norm: float | None = _DefaultNumber(Settings.gravity_norm or 0)
    huber_px: float = _DefaultNumber(Settings.huber_px)  # Infinity turns the robust loss off.
    imu_models: tuple[ImuModelName, ...] = _DefaultNames(Settings.imu_models)
    bias_model: BiasModel = _DefaultName(Settings.bias_model)  # type: ignore[assignment]
    # None starts from the paper's 1 px, or measures it. The plan says which.
    corner_sigma_px: float | None = None  # type: ignore[assignment]
    paper_model: bool = False
    from_to_s: tuple[float, float] | None = None
    frequency_hz: float | None = None
    synchronize: bool = False
    smooth_stamps: bool = False
    clock_drift_ppm: float = 0.0
    estimate_noise: bool = False
    max_iterations: int = 30
    # In place of a camchain: each lens model's name, or AUTO.
    models: tuple[str, ...] = ()
    topics: tuple[str, ...] = ()  # The cameras', if not all, or not those that the files name.
    resolution: tuple[int, int] | None = None  # For corners that do not come with theirs.
    # For the first IMU.
    gyro_topic: str | None = None
    accel_topic: str | None = None
    swap_gyro_accel: bool = False
    gyro_axes: str = "xyz"  # Which columns to take as x, y and z. The scales apply after that.
    accel_axes: str = "xyz"
    gyro_scale: tuple[float, float, float] = (1.0, 1.0, 1.0)
    accel_scale: tuple[float, float, float] = (1.0, 1.0, 1.0)
    stereo_layout: str | None = None  # If each image holds two cameras.

    @property
    def stated(self) -> tuple[str, ...]:
        """The names of the settings that the user has set, and that the refinement must keep."""
        names = "gravity_norm", "huber_px", "imu_models", "bias_model"
        given = [name for name in names if not isinstance(getattr(self, name), _Default)]
        return (*given, *["corner_sigma_px"] * (self.corner_sigma_px is not None))

    def _identity(self) -> tuple[object, ...]:
        return self.stated, *(getattr(self, field.name) for field in fields(self))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Options) and self._identity() == other._identity()

    def __hash__(self) -> int:
        return hash(self._identity())

    def __post_init__(self) -> None:
        try:
            super().__post_init__()
        except ValueError as error:
            raise InputError(f"{error}.") from None
        if self.from_to_s is not None and not self.from_to_s[0] < self.from_to_s[1]:
            raise InputError("--bag-from-to: the start must be before the end.")
        if self.frequency_hz is not None and not 0 < self.frequency_hz < math.inf:
            raise InputError("--bag-freq: the frequency must be above 0.")
        if (self.gyro_topic is None) != (self.accel_topic is None):
            raise InputError("--gyro-topic and --accel-topic go together. Give both, or neither.")
        scales = (*self.gyro_scale, *self.accel_scale)
        if {len(self.gyro_scale), len(self.accel_scale)} != {3} or not all(
            0 < abs(scale) < math.inf for scale in scales
        ):
            raise InputError("--gyro-scale and --accel-scale take one factor or three, and not 0.")
        if any(sorted(axes) != list("xyz") for axes in (self.gyro_axes, self.accel_axes)):
            raise InputError("--gyro-axes and --accel-axes take x, y and z in some order, as yxz.")
        if not abs(self.clock_drift_ppm) < 1e5:
            raise InputError("--clock-drift: give parts per million, fewer than 100000.")
        if not set(self.models) <= {AUTO, *LENS_MODELS}:
            raise InputError(f"--models: use {AUTO}, {', '.join(LENS_MODELS)}.")
        if self.stereo_layout not in (None, *STEREO_LAYOUTS):
            raise InputError(f"--stereo-layout: use {' or '.join(STEREO_LAYOUTS)}.")
        if self.max_iterations < 1:
            raise InputError("--max-iter: allow at least one iteration.")
