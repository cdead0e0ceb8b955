"""An IMU: its samples and intrinsics, their preintegration, and the kernel of its residual."""

from typing import TYPE_CHECKING

from ..lazy import lazy_exports

if TYPE_CHECKING:
    from .calibration import INTRINSICS, SCALES, lower
else:
    __getattr__ = lazy_exports(__name__)
