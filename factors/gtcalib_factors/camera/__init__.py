"""Lens models, the corners that a camera saw, and the kernels that reproject them."""

from typing import TYPE_CHECKING

from ..lazy import lazy_exports

if TYPE_CHECKING:
    from .board import SHAPE_NAMES, SHAPE_SIZE, BoardShape
    from .lens_change import LensRotation, centre_focal_px, d_pixels_d_parameters, nearest_lens
    from .lens_models import LENS_MODELS, NEUTRAL, Named
    from .motion import image_motion
    from .reprojection import UNSEEN_PX
    from .residual_kernel import CORNER_SUMS
    from .views import IMAGE, CornerWeights
else:
    __getattr__ = lazy_exports(__name__)
