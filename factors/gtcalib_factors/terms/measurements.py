"""The measurements of one recording."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Protocol, runtime_checkable

from ..arguments import tuple_of
from ..arrays import Ints, check_indices, check_rising, frozen_ints
from ..camera.views import CameraViews
from ..inertial.samples import ImuNoise, ImuSamples

if TYPE_CHECKING:
    from .term import Term


@runtime_checkable
class TermSource(Protocol):
    """Measurements of another kind, which add their own terms to the cost."""

    def terms(self, model: Any) -> Iterable["Term"]:
        """Return the terms that these measurements add to the model of one pass."""


@dataclass(frozen=True, eq=False)
class Measurements:
    """One recording. A frame is an instant, on cam0's clock, at which any camera saw the board.

    The first IMU defines the body's frame and the reference clock. There may also be no IMU.
    """

    frame_stamp_ns: Ints
    cameras: Sequence[CameraViews]
    imus: Sequence[ImuSamples]
    noises: Sequence[ImuNoise]
    others: Sequence[TermSource] = ()

    def __post_init__(self) -> None:
        stamp_ns = frozen_ints("frame_stamp_ns", self.frame_stamp_ns, None)
        check_rising("frame_stamp_ns", stamp_ns)
        vars(self).update(
            frame_stamp_ns=stamp_ns,
            cameras=tuple_of("cameras", self.cameras, CameraViews),
            imus=tuple_of("imus", self.imus, ImuSamples),
            noises=tuple_of("noises", self.noises, ImuNoise),
            others=tuple_of("others", self.others, TermSource),
        )
        if not self.cameras:
            raise ValueError("cameras is empty, but there must be a camera")
        for index, views in enumerate(self.cameras):
            name = f"cameras[{index}].frames"
            check_indices(name, views.frames, len(stamp_ns), "entries of frame_stamp_ns")
        if len(self.imus) != len(self.noises):
            raise ValueError(
                f"there are {len(self.imus)} imus and {len(self.noises)} noises, but there must be "
                "one noise for each IMU"
            )
