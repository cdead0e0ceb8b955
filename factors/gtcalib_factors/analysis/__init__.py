"""Covariances, residuals and the jackknife of a solved graph."""

from typing import TYPE_CHECKING

from ..lazy import lazy_exports

if TYPE_CHECKING:
    from .analysis import Analysis, BlockEstimate, middle_frame, problem_at_its_values
    from .linear import Linearization, Weights
    from .noise import (
        WHITE,
        Variances,
        corner_sigma_px,
        corner_variances,
        imu_variances,
        sandwich_covariance,
    )
    from .residuals import CornerResiduals, Residuals
else:
    __getattr__ = lazy_exports(__name__)
