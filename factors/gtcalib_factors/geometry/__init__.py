"""Rotations, gravity and small dense algebra, for arrays and for kernels."""

from typing import TYPE_CHECKING

from ..lazy import lazy_exports

if TYPE_CHECKING:
    from .algebra import ZERO33, Mat, add_mat, apply, cross, dot, multiply, outer
    from .dense import LANES, padded_count
    from .rotations import (
        exp,
        inverse,
        log,
        nearest_rotation,
        quaternions_wxyz,
        rotate,
        running_product,
        skew,
        transform,
    )
    from .validation import rigid
else:
    __getattr__ = lazy_exports(__name__)
