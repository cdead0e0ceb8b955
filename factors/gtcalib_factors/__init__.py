"""GTSAM factors for discrete-time camera-IMU calibration. See docs/factors.md.

The method is from Song, Richard and Olivares-Mendez, "Unleashing the Power of Discrete-Time State
Representation: Ultrafast Target-based IMU-Camera Spatial-Temporal Calibration", arXiv 2509.12846.

The names in `__all__` are public. The modules that hold them are not.
"""

from typing import TYPE_CHECKING

from .lazy import lazy_exports

if TYPE_CHECKING:
    from .condensed import CondensedFactor
    from .gravity import GravityChart
    from .imu import ImuNoise, ImuSamples
    from .imu_calibration import ImuCalibration
    from .inputs import CameraViews, Estimate, Keys, Measurements, Settings
    from .lens import Lens
    from .outer_loop import Convergence, optimize
    from .per_frame import RollingShutter, imu_factor, reprojection_factor
    from .preintegration import Preintegration, preintegrate
    from .problem import Problem

__all__ = [
    "CameraViews",
    "CondensedFactor",
    "Convergence",
    "Estimate",
    "GravityChart",
    "ImuCalibration",
    "ImuNoise",
    "ImuSamples",
    "Keys",
    "Lens",
    "Measurements",
    "Preintegration",
    "Problem",
    "RollingShutter",
    "Settings",
    "imu_factor",
    "optimize",
    "preintegrate",
    "reprojection_factor",
]

__getattr__ = lazy_exports(
    __name__,
    {
        ".condensed": ("CondensedFactor",),
        ".gravity": ("GravityChart",),
        ".imu": ("ImuNoise", "ImuSamples"),
        ".imu_calibration": ("ImuCalibration",),
        ".inputs": ("CameraViews", "Estimate", "Keys", "Measurements", "Settings"),
        ".lens": ("Lens",),
        ".outer_loop": ("Convergence", "optimize"),
        ".per_frame": ("RollingShutter", "imu_factor", "reprojection_factor"),
        ".preintegration": ("Preintegration", "preintegrate"),
        ".problem": ("Problem",),
    },
)
