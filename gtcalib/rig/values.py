"""The descriptions of a camera and of an IMU, as the user gives them."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from gtcalib_factors import ImuNoise, Lens
from gtcalib_factors.arrays import Floats
from gtcalib_factors.geometry import rigid

from ..errors import InputError

MAX_IMAGE_PIXELS = 100_000_000


def check_positive(**values: float) -> None:
    for name, value in values.items():
        if not 0 < value < math.inf:
            raise InputError(f"{name} is {value:g}, but must be above 0")


@dataclass(frozen=True, eq=False)
class Camera:
    """One entry of a camchain. `other_keys` are copied unchanged to the output's camchain."""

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
    """Kalibr's imu.yaml, in SI units. `other_keys` are copied unchanged to the output's file."""

    gyroscope_noise_density: float
    accelerometer_noise_density: float
    gyroscope_random_walk: float
    accelerometer_random_walk: float
    update_rate: float
    rostopic: str = ""
    other_keys: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        check_positive(**{name: getattr(self, name) for name in IMU_NUMBERS})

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
