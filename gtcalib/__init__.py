"""Camera-IMU calibration on GTSAM. See docs/python.md.

The names in `__all__` are public. The modules that hold them are not.
"""

import logging
from typing import TYPE_CHECKING

from gtcalib_factors.lazy import lazy_exports

if TYPE_CHECKING:
    from .errors import CalibrationError, InputError
    from .findings import Finding
    from .jobs.imu_camera import build_problem, calibrate_imu_camera
    from .options import Options
    from .recording.arrays import Corners, Images, Recording
    from .result import Calibration
    from .rig.boards import AprilGrid, Charuco, Checkerboard, CircleGrid
    from .rig.reading import read_camchain, read_imu, read_imu_calibration, read_target
    from .rig.values import Camera, Imu
else:
    __getattr__ = lazy_exports(__name__)

__version__ = "0.2.0"

__all__ = [
    "AprilGrid",
    "Calibration",
    "CalibrationError",
    "Camera",
    "Charuco",
    "Checkerboard",
    "CircleGrid",
    "Corners",
    "Finding",
    "Images",
    "Imu",
    "InputError",
    "Options",
    "Recording",
    "build_problem",
    "calibrate_imu_camera",
    "read_camchain",
    "read_imu",
    "read_imu_calibration",
    "read_target",
]

logging.getLogger(__name__).addHandler(logging.NullHandler())
