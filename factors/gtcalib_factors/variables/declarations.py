"""The declaration of each calibration variable, or block.

Its key, its columns in the kernels, its place in the estimate and in the plan, its prior, its
sigmas and its entries in the outputs all follow from here. docs/development.md says how to add one.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Floats
from ..camera.board import SHAPE_SIZE, BoardShape
from ..camera.lens import Lens
from ..camera.lens_change import whitening_of_pixels
from ..geometry import rotations
from ..inertial.calibration import INTRINSICS, SCALES, ImuCalibration
from ..layout import span
from .kinds import CONSTANT_BIAS, DOUBLE, POSE3, Kind
from .settings import Settings


@dataclass(frozen=True)
class Shown:
    """How a block is reported: a title, and a name and a unit for each of its numbers."""

    title: str  # `{entry}` stands for the entry that holds its value.
    labels: Callable[[Any], Sequence[tuple[str, str]]]


@dataclass(frozen=True, kw_only=True)
class Prior:
    """What a variable is in an ideal rig, and how far real rigs usually are from that."""

    # From an entry of the `Estimate`: the same entry, with the ideal value.
    nominal: Callable[[Any], Any]
    # From the nominal entry: the sigma of each number, or a matrix that whitens the numbers.
    sigmas: Callable[[Any], ArrayLike]


@dataclass(frozen=True, eq=False, kw_only=True)
class BlockType:
    """The declaration of one calibration variable, of which each owner has a copy.

    The value is stored in the `Estimate`'s attribute `field`, which has an entry for each owner.
    """

    name: str  # Of its member of `Keys`, and of its columns in a kernel.
    letter: str  # Of its default keys.
    kind: Kind | None = None  # None is a Vector, as long as its numbers.
    owner: Literal["cam", "imu", None]
    field: str
    numbers: Callable[[Any], ArrayLike] = lambda entry: entry
    updated: Callable[[Any, Floats], Any] = lambda entry, numbers: numbers.reshape(np.shape(entry))
    # From an entry: the lowest and the highest values of its numbers, if it has such limits.
    bounds: Callable[[Any], tuple[Floats, Floats] | None] = lambda entry: None
    # From the settings and the owner's index: whether it is estimated, or fixed at the guess.
    is_free: Callable[[Settings, int], bool]
    # Whether the first owner's variable serves all, which then keep their differences to it.
    is_shared: Callable[[Settings], bool] = lambda settings: False
    # From the owner's index: whether cameras can determine it without an IMU.
    without_imu: Callable[[int], bool] = lambda owner: False
    of_scene: bool = (
        False  # It describes what the cameras observe, and so only some scenes have it.
    )
    # A further recording has its own variable always, only if its clocks were reset, or never.
    lasts: Literal["recording", "clock", "rig"] = "rig"
    prior: Prior | None = None
    # The settings that free it. With these and a prior, it is a nuisance parameter by default.
    freed_by: Mapping[str, Any] | None = None
    shown: Shown | None = None  # None for what is reported as extrinsics or as gravity.

    def is_estimated(self, settings: Settings, owner: int, has_imu: bool) -> bool:
        return self.is_free(settings, owner) and (has_imu or self.without_imu(owner))

    def owner_name(self, owner: int) -> str:
        """Return a name such as "cam0", or an empty one if the variable belongs to no sensor."""
        return f"{self.owner}{owner}" if self.owner else ""


def _labels(*groups: tuple[str, Sequence[str], str]) -> Callable[[Any], list[tuple[str, str]]]:
    """Make a block's labels from groups of a quantity, its parts and its unit."""
    return lambda _: [
        (f"{quantity} {part}".strip(), unit) for quantity, parts, unit in groups for part in parts
    ]


def _lens_labels(lens: Lens) -> list[tuple[str, str]]:
    return [(name, "px" * (name in ("fu", "fv", "pu", "pv"))) for name in lens.parameter_names]


def _lens_bounds(lens: Lens) -> tuple[Floats, Floats]:
    bounds = {"fu": _FOCAL_BOUNDS_PX, "fv": _FOCAL_BOUNDS_PX}
    bounds |= {name: allowed.bounds for name, allowed in lens.model.ranges.items()}
    low, high = np.transpose([bounds.get(name, (-np.inf, np.inf)) for name in lens.named])
    return low, high


def _with_levers(imu: ImuCalibration, numbers: Floats) -> ImuCalibration:
    return replace(imu, levers=np.append(imu.levers[0], numbers).reshape(3, 3))


def _ideal_imu(_: ImuCalibration) -> ImuCalibration:
    return ImuCalibration()


def _usual_intrinsics(_: ImuCalibration) -> Floats:
    """Return sigmas of about a third of what a consumer IMU's data sheet allows."""
    sigmas = np.full(INTRINSICS.size, 0.005)  # The misalignment of the axes, in radians.
    sigmas[np.concatenate([*SCALES.values()])] = 0.01
    sigmas[span(INTRINSICS, "C_gyro_i")] = 0.003  # Both sensors are usually on one chip.
    sigmas[span(INTRINSICS, "A")] = 1e-4  # 0.05 deg/s for each g.
    return sigmas


def _usual_shape(board: BoardShape) -> Floats:
    """Two well-made lab boards are warped by 0.4% of their side. Printers feed paper to 0.3%."""
    warp_m = 0.003 * 2 * max(board.half_size_m)
    return np.array([warp_m, warp_m, warp_m, 0.003, 0.003, 0.001])


# The usual error of given intrinsics, as the RMS shift of the pixels in focal lengths. It applies
# to each direction in which the parameters can change, and is 1.5 px at a focal length of 500 px.
_USUAL_LENS_ERROR = 0.003
_FOCAL_BOUNDS_PX = (1e-3, np.inf)  # They only keep a solver from crossing zero.
_LOWER_TRIANGLE = ("xx", "yx", "yy", "zx", "zy", "zz")

T_IMU_CAM = BlockType(
    name="T_imu_cam",
    letter="c",
    kind=POSE3,
    owner="cam",
    field="T_imu_cam",
    is_free=lambda settings, camera: True,
    is_shared=lambda settings: settings.fix_camera_chain,
    without_imu=lambda camera: camera > 0,  # The first camera is then the rig's frame.
)
TIMESHIFT = BlockType(
    name="timeshift",
    letter="t",
    kind=DOUBLE,
    owner="cam",
    field="timeshift_s",
    is_free=lambda settings, camera: settings.estimate_timeshift,
    is_shared=lambda settings: not settings.per_camera_timeshift,
    lasts="clock",
)
LINE_DELAY = BlockType(
    name="line_delay",
    letter="r",
    kind=DOUBLE,
    owner="cam",
    field="line_delay_s",
    is_free=lambda settings, camera: settings.rolling_shutter,
    # The sigma is a readout of 25 ms over 500 rows.
    prior=Prior(nominal=lambda _: 0.0, sigmas=lambda _: [5e-5]),
    freed_by={"rolling_shutter": True},
    shown=Shown("rolling shutter", _labels(("line delay", [""], "s"))),
)
LENS = BlockType(
    name="lens",
    letter="k",
    owner="cam",
    field="lenses",
    numbers=lambda lens: lens.parameters,
    updated=Lens.with_parameters,
    is_free=lambda settings, camera: settings.refine_intrinsics,
    bounds=_lens_bounds,
    without_imu=lambda _: True,
    prior=Prior(
        nominal=lambda lens: lens, sigmas=lambda lens: whitening_of_pixels(lens) / _USUAL_LENS_ERROR
    ),
    freed_by={"refine_intrinsics": True},
    shown=Shown("{entry.model_name} lens", _lens_labels),
)
BIAS = BlockType(
    name="bias",
    letter="b",
    kind=CONSTANT_BIAS,
    owner="imu",
    field="imus",
    numbers=lambda imu: imu.bias,
    updated=ImuCalibration.with_bias,
    is_free=lambda settings, imu: settings.bias_model == "constant",
    lasts="recording",
    shown=Shown("biases", _labels(("accelerometer", "xyz", "m/s²"), ("gyroscope", "xyz", "rad/s"))),
)
IMU_INTRINSICS = BlockType(
    name="imu_intrinsics",
    letter="m",
    owner="imu",
    field="imus",
    numbers=lambda imu: imu.intrinsics,
    updated=ImuCalibration.with_intrinsics,
    is_free=lambda settings, imu: settings.imu_model(imu) != "calibrated",
    prior=Prior(nominal=_ideal_imu, sigmas=_usual_intrinsics),
    freed_by={"imu_models": ("scale-misalignment",)},
    shown=Shown(
        "scale and misalignment",
        _labels(
            ("M_a", _LOWER_TRIANGLE, ""),
            ("M_g", _LOWER_TRIANGLE, ""),
            ("C_gyro_i", "xyz", "rad"),
            ("A", [row + column for row in "xyz" for column in "xyz"], "rad/s per m/s²"),
        ),
    ),
)
IMU_LEVERS = BlockType(
    name="imu_levers",
    letter="s",
    owner="imu",
    field="imus",
    numbers=lambda imu: imu.levers[1:],
    updated=_with_levers,
    is_free=lambda settings, imu: settings.imu_model(imu).endswith("size-effect"),
    # The axes of a module sit on separate chips, about this far apart.
    prior=Prior(nominal=_ideal_imu, sigmas=lambda _: [0.005] * 6),
    shown=Shown("size effect", _labels(("ry_i", "xyz", "m"), ("rz_i", "xyz", "m"))),
)
T_B_I = BlockType(
    name="T_b_i",
    letter="i",
    kind=POSE3,
    owner="imu",
    field="imus",
    numbers=lambda imu: rotations.inverse(imu.T_i_b),
    updated=lambda imu, numbers: replace(imu, T_i_b=rotations.inverse(numbers.reshape(4, 4))),
    is_free=lambda settings, imu: imu > 0,
)
ACCELEROMETER_DELAY = BlockType(
    name="accelerometer_delay",
    letter="a",
    kind=DOUBLE,
    owner="imu",
    field="imus",
    numbers=lambda imu: imu.accelerometer_delay_s,
    updated=lambda imu, numbers: replace(imu, accelerometer_delay_s=numbers.item()),
    is_free=lambda settings, imu: settings.accelerometer_delay,
    # The sigma is the delay of a low-pass filter at 45 Hz.
    prior=Prior(nominal=_ideal_imu, sigmas=lambda _: [0.005]),
    freed_by={"accelerometer_delay": True},
    shown=Shown("accelerometer's delay", _labels(("delay", [""], "s"))),
)
IMU_TIME_OFFSET = BlockType(
    name="imu_time_offset",
    letter="o",
    kind=DOUBLE,
    owner="imu",
    field="imus",
    numbers=lambda imu: imu.time_offset_s,
    updated=lambda imu, numbers: replace(imu, time_offset_s=numbers.item()),
    is_free=lambda settings, imu: imu > 0,
    lasts="clock",
)
BOARD_SHAPE = BlockType(
    name="board_shape",
    letter="w",
    owner=None,
    field="board",
    numbers=lambda board: board.parameters,
    updated=BoardShape.with_parameters,
    is_free=lambda settings, _: settings.board_shape,
    lasts="recording",  # It may have been moved, and a checkerboard numbered from its other end.
    without_imu=lambda _: True,
    of_scene=True,
    prior=Prior(
        nominal=lambda board: board.with_parameters(np.zeros(SHAPE_SIZE)), sigmas=_usual_shape
    ),
    freed_by={"board_shape": True},
    shown=Shown(
        "board's shape",
        _labels(
            ("sag", "xy", "m"), ("twist", [""], "m"), ("stretch", "xy", ""), ("shear", [""], "")
        ),
    ),
)
GRAVITY_ANGLES = BlockType(
    name="gravity_angles",
    letter="g",
    owner=None,
    field="gravity",
    numbers=lambda gravity: gravity.angles,
    updated=lambda gravity, numbers: replace(gravity, angles=numbers),
    is_free=lambda settings, _: True,
    lasts="recording",
)
GRAVITY_NORM = BlockType(
    name="gravity_norm",
    letter="n",
    kind=DOUBLE,
    owner=None,
    field="gravity",
    numbers=lambda gravity: gravity.norm,
    updated=lambda gravity, numbers: replace(gravity, norm=numbers.item()),
    is_free=lambda settings, _: settings.gravity_norm is None,
    lasts="recording",
    # It is 9.78 at the equator, and 9.83 at the poles.
    prior=Prior(
        nominal=lambda gravity: replace(gravity, norm=Settings.gravity_norm),
        sigmas=lambda _: [0.02],
    ),
    freed_by={"gravity_norm": None},
    shown=Shown("gravity's norm", _labels(("norm", [""], "m/s²"))),
)

# In the order above, which is also that of their columns in a term.
BLOCK_TYPES = tuple(value for value in vars().copy().values() if isinstance(value, BlockType))
