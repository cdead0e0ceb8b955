"""Covariances, residuals and the jackknife of a solved graph."""

from typing import TYPE_CHECKING

from ..lazy import lazy_exports

if TYPE_CHECKING:
    from .analysis import Analysis, BlockEstimate, analysis_inputs, middle_frame
    from .linear import Linearization
    from .noise import (
        WHITE,
        Variances,
        corner_sigma_px,
        corner_variances,
        imu_variances,
        sandwich_covariance,
    )
    from .residuals import CornerResiduals, Residuals, residuals_of
    from .segments import SMALL_SAMPLE_FACTOR, Segments
else:
    __getattr__ = lazy_exports(__name__)
