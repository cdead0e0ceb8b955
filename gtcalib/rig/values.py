"""Cameras, IMUs and boards."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gtcalib_factors import ImuNoise, Lens
from gtcalib_factors.arrays import Floats
from gtcalib_factors.rotations import rigid

from ..errors import InputError

TAGS_IN_FAMILY = 587  # Of 36h11.
MAX_IMAGE_PIXELS = 100_000_000


def _check_positive(**values: float) -> None:
    for name, value in values.items():
        if not 0 < value < math.inf:
            raise InputError(f"{name} is {value:g}, but must be above 0")


@dataclass(frozen=True, eq=False)
class Camera:
    """One entry of a camchain. `other_keys` go to the output's camchain as they came."""

    lens: Lens
    resolution: tuple[int, int]  # Width, height.
    rostopic: str = ""
    T_cn_cnm1: Floats | None = None  # From the previous camera to this one.
    other_keys: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        width, height = self.resolution
        object.__setattr__(self, "resolution", (int(width), int(height)))
        if min(width, height) < 1 or width * height > MAX_IMAGE_PIXELS:
            raise InputError(
                f"resolution is {width} x {height}; give [width, height] in pixels, at most "
                f"{MAX_IMAGE_PIXELS // 10**6} megapixels"
            )
        if self.T_cn_cnm1 is not None:
            object.__setattr__(self, "T_cn_cnm1", rigid("T_cn_cnm1", self.T_cn_cnm1))


@dataclass(frozen=True, kw_only=True)
class Imu:
    """Kalibr's imu.yaml, in SI units. `other_keys` go to the output's as they came."""

    gyroscope_noise_density: float
    accelerometer_noise_density: float
    gyroscope_random_walk: float
    accelerometer_random_walk: float
    update_rate: float
    rostopic: str = ""
    other_keys: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        _check_positive(**{name: getattr(self, name) for name in IMU_NUMBERS})

    @property
    def noise(self) -> ImuNoise:
        return ImuNoise(*(getattr(self, name) for name in IMU_NUMBERS[:4]))


IMU_NUMBERS = (
    "gyroscope_noise_density",
    "accelerometer_noise_density",
    "gyroscope_random_walk",
    "accelerometer_random_walk",
    "update_rate",
)


@dataclass(frozen=True)
class AprilGrid:
    """Kalibr's board. Facing the print, x points right and y up from tag 0's bottom-left corner.

    Corner 4 * tag + j is the tag's bottom-left, bottom-right, top-right or top-left one.
    """

    cols: int
    rows: int
    tag_size_m: float  # The edge of a tag's black square.
    tag_spacing: float  # The gap between tags, divided by tag_size_m.

    def __post_init__(self) -> None:
        _check_positive(tagSize=self.tag_size_m, tagSpacing=self.tag_spacing)
        if min(self.cols, self.rows) < 2 or self.cols * self.rows > TAGS_IN_FAMILY:
            raise InputError(
                f"the board has {self.cols} x {self.rows} tags, but needs 2 or more each way, "
                f"and {TAGS_IN_FAMILY} at most"
            )

    @property
    def points(self) -> Floats:
        """The corners in metres, by id: (4 * tags, 3)."""
        row, col = np.divmod(np.arange(self.cols * self.rows), self.cols)
        origins = np.column_stack([col, row, 0 * row]) * (1 + self.tag_spacing)
        offsets = np.array([[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0]])
        return (origins[:, None] + offsets).reshape(-1, 3) * self.tag_size_m
