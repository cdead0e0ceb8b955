"""The CustomFactors, the two forms of the graph, and the outer loop that solves them."""

from typing import TYPE_CHECKING

from ..lazy import lazy_exports

if TYPE_CHECKING:
    from .per_frame import set_jacobians
else:
    __getattr__ = lazy_exports(__name__)
