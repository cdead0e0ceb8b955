"""GTSAM factors for discrete-time camera-IMU calibration. See docs/factors.md.

The method is from Song, Richard and Olivares-Mendez, "Unleashing the Power of Discrete-Time State
Representation: Ultrafast Target-based IMU-Camera Spatial-Temporal Calibration", arXiv 2509.12846.

The names in `__all__` are public. The modules that hold them are not.
"""

from typing import TYPE_CHECKING

from .lazy import lazy_exports

if TYPE_CHECKING:
    from .analysis.solution import Solution
    from .camera.board import BoardShape
    from .camera.lens import Lens
    from .camera.views import CameraViews
    from .geometry.gravity import GravityChart
    from .graph.condensed import CondensedFactor
    from .graph.landmarks import landmark_factor
    from .graph.outer_loop import Convergence, optimize
    from .graph.problem import Problem
    from .graph.single_factors import RollingShutter, imu_factor, reprojection_factor
    from .inertial.calibration import ImuCalibration
    from .inertial.preintegration import Preintegration, preintegrate
    from .inertial.samples import ImuNoise, ImuSamples
    from .terms.measurements import Measurements
    from .variables.estimate import Estimate
    from .variables.keys import Keys
    from .variables.settings import Settings
else:
    __getattr__ = lazy_exports(__name__)

__all__ = [
    "BoardShape",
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
    "Solution",
    "imu_factor",
    "landmark_factor",
    "optimize",
    "preintegrate",
    "reprojection_factor",
]
