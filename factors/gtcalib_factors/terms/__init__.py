"""What each kind of measurement adds to the normal equations."""

from typing import TYPE_CHECKING

from ..lazy import lazy_exports

if TYPE_CHECKING:
    from .camera import CameraModel
    from .measurements import TermSource
    from .model import Model
    from .term import Term, pack_states
else:
    __getattr__ = lazy_exports(__name__)
