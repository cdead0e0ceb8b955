"""Schur complements, which eliminate the chain of states from the normal equations."""

from typing import TYPE_CHECKING

from ..lazy import lazy_exports

if TYPE_CHECKING:
    from .normal import Normal
    from .schur import ChainSystem, Reduced
else:
    __getattr__ = lazy_exports(__name__)
