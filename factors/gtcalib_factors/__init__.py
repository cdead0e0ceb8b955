"""GTSAM factors for discrete-time camera-IMU calibration. See docs/factors.md.

The method is from Song, Richard and Olivares-Mendez, "Unleashing the Power of Discrete-Time State
Representation: Ultrafast Target-based IMU-Camera Spatial-Temporal Calibration", arXiv 2509.12846.

The names in `__all__` are public. The modules that hold them are not.
"""

from typing import TYPE_CHECKING

from .lazy import lazy_exports

if TYPE_CHECKING:
    from .camera.lens import Lens
    from .camera.views import CameraViews
    from .geometry.gravity import GravityChart
    from .graph.condensed import CondensedFactor
    from .graph.inputs import Estimate, Keys, Measurements, Settings
    from .graph.outer_loop import Convergence, optimize
    from .graph.per_frame import RollingShutter, imu_factor, reprojection_factor
    from .graph.problem import Problem
    from .inertial.calibration import ImuCalibration
    from .inertial.preintegration import Preintegration, preintegrate
    from .inertial.samples import ImuNoise, ImuSamples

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
        ".graph.condensed": ("CondensedFactor",),
        ".geometry.gravity": ("GravityChart",),
        ".inertial.samples": ("ImuNoise", "ImuSamples"),
        ".inertial.calibration": ("ImuCalibration",),
        ".camera.views": ("CameraViews",),
        ".graph.inputs": ("Estimate", "Keys", "Measurements", "Settings"),
        ".camera.lens": ("Lens",),
        ".graph.outer_loop": ("Convergence", "optimize"),
        ".graph.per_frame": ("RollingShutter", "imu_factor", "reprojection_factor"),
        ".inertial.preintegration": ("Preintegration", "preintegrate"),
        ".graph.problem": ("Problem",),
    },
)
