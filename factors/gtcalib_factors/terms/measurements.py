"""The measurements of one recording."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from ..arrays import Ints, ints
from ..camera.views import CameraViews
from ..inertial.samples import ImuNoise, ImuSamples

if TYPE_CHECKING:
    from .term import Term


class TermSource(Protocol):
    """Measurements of another kind, which add their own terms to the cost."""

    def terms(self, model: Any) -> Iterable["Term"]:
        """Return the terms that these measurements add to the model of one pass."""


@dataclass(frozen=True, eq=False)
class Measurements:
    """One recording. A frame is an instant, on cam0's clock, at which any camera saw the board.

    The first IMU is the body's frame, and its clock is the reference.
    """

    frame_stamp_ns: Ints
    cameras: Sequence[CameraViews]
    imus: Sequence[ImuSamples]
    noises: Sequence[ImuNoise]
    others: Sequence[TermSource] = ()

    def __post_init__(self) -> None:
        stamp_ns = ints("frame_stamp_ns", self.frame_stamp_ns, None)
        object.__setattr__(self, "frame_stamp_ns", stamp_ns)
        if (np.diff(stamp_ns) <= 0).any():
            raise ValueError("each frame must be stamped after the last")
        if not self.cameras or any(views.frames[-1] >= len(stamp_ns) for views in self.cameras):
            raise ValueError("there must be a camera, and a stamp for each frame that it names")
        if len(self.imus) != len(self.noises):
            raise ValueError("there must be one noise for each IMU")
