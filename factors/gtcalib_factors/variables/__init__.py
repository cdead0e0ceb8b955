"""The declaration of each calibration variable, with its key, its value and its prior."""

from typing import TYPE_CHECKING

from ..lazy import lazy_exports

if TYPE_CHECKING:
    from .blocks import Block
    from .declarations import (
        ACCELEROMETER_DELAY,
        BIAS,
        BLOCK_TYPES,
        BOARD_SHAPE,
        GRAVITY_NORM,
        IMU_INTRINSICS,
        IMU_LEVERS,
        LENS,
        LINE_DELAY,
        T_IMU_CAM,
        TIMESHIFT,
        BlockType,
    )
    from .kinds import DOUBLE, vector
    from .priors import prior_factor, prior_whitening, scene_priors
    from .settings import BiasModel, ImuModelName
else:
    __getattr__ = lazy_exports(__name__)
