"""Each block of calibration variables, declared once.

Its key, its columns in the kernels, its place in the estimate, its sigmas and its entries in the
outputs all follow from here. docs/development.md says how to add one.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Floats
from ..camera.board import BoardShape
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


@dataclass(frozen=True, eq=False, kw_only=True)
class BlockType:
    """A block's value lives in an entry of the `Estimate`'s `field`: one for each of its owners."""

    name: str  # Of its member of `Keys`, and of its columns in a kernel.
    letter: str  # Of its default keys.
    kind: Kind | None = None  # None is a Vector, as long as its numbers.
    owner: Literal["cam", "imu", None]
    field: str
    numbers: Callable[[Any], ArrayLike] = lambda entry: entry
    updated: Callable[[Any, Floats], Any] = lambda entry, numbers: numbers.reshape(np.shape(entry))
    # By the settings and the owner's index: whether it is estimated, or held as the guess has it.
    is_free: Callable[[Settings, int], bool]
    # Whether the first owner's variable serves all, which then keep their differences to it.
    is_shared: Callable[[Settings], bool] = lambda settings: False
    # A further recording has its own variable always, only if its clocks were reset, or never.
    lasts: Literal["recording", "clock", "rig"] = "rig"
    # For a flaw of real rigs: its usual size, around an entry without it. This gives the sigma of
    # each number, or a matrix that whitens them.
    usual: Callable[[Any], ArrayLike] | None = None
    shown: Shown | None = None  # None for what is reported as a sensor's mounting or as gravity.


def _labels(*groups: tuple[str, Sequence[str], str]) -> Callable[[Any], list[tuple[str, str]]]:
    """From groups of a quantity, its parts and its unit."""
    return lambda _: [
        (f"{quantity} {part}".strip(), unit) for quantity, parts, unit in groups for part in parts
    ]


def _lens_labels(lens: Lens) -> list[tuple[str, str]]:
    return [(name, "px" * (name in ("fu", "fv", "pu", "pv"))) for name in lens.parameter_names]


def _with_levers(imu: ImuCalibration, numbers: Floats) -> ImuCalibration:
    return replace(imu, levers=np.append(imu.levers[0], numbers).reshape(3, 3))


def _usual_intrinsics(_: ImuCalibration) -> Floats:
    """A consumer IMU's data sheet allows about three times these."""
    sigmas = np.full(INTRINSICS.size, 0.005)  # Axes that are askew, in radians.
    sigmas[np.concatenate([*SCALES.values()])] = 0.01
    sigmas[span(INTRINSICS, "C_gyro_i")] = 0.003  # Both sensors are usually on one chip.
    sigmas[span(INTRINSICS, "A")] = 1e-4  # 0.05 deg/s for each g.
    return sigmas


def _usual_shape(board: BoardShape) -> Floats:
    """Two well-made lab boards are bent by 0.4% of their side. Printers feed paper to 0.3%."""
    bend_m = 0.003 * 2 * max(board.half_size_m)
    return np.array([bend_m, bend_m, bend_m, 0.003, 0.003, 0.001])


# How far each way in which a lens can change moves its pixels, in focal lengths: 1.5 px at 500.
_USUAL_LENS_ERROR = 0.003
_LOWER_TRIANGLE = ("xx", "yx", "yy", "zx", "zy", "zz")

T_IMU_CAM = BlockType(
    name="T_imu_cam",
    letter="c",
    kind=POSE3,
    owner="cam",
    field="T_imu_cam",
    is_free=lambda settings, camera: True,
    is_shared=lambda settings: settings.fix_camera_chain,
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
    usual=lambda _: [5e-5],  # A readout of 25 ms over 500 rows.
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
    usual=lambda lens: whitening_of_pixels(lens) / _USUAL_LENS_ERROR,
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
    usual=_usual_intrinsics,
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
    usual=lambda _: [0.005] * 6,  # The axes of a module sit on separate chips, this far apart.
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
    usual=lambda _: [0.005],  # What a low-pass filter at 45 Hz adds.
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
    usual=_usual_shape,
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
    usual=lambda _: [0.02],  # It is 9.78 at the equator, and 9.83 at the poles.
    shown=Shown("gravity's norm", _labels(("norm", [""], "m/s²"))),
)

# In the order above, which is also that of their columns in a term.
BLOCK_TYPES = tuple(value for value in vars().copy().values() if isinstance(value, BlockType))
