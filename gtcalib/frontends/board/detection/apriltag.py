"""The AprilTag detector. No other module uses pupil-apriltags."""

import ctypes
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
import pupil_apriltags
from pupil_apriltags.bindings import _ApriltagFamily

from gtcalib_factors.arrays import Floats

from ....recording.streams import Grey


@dataclass(frozen=True, eq=False)
class Tag:
    id: int
    quad: Floats  # (4, 2): bottom-left, bottom-right, top-right and top-left, as printed.


class TagDetector(pupil_apriltags.Detector):
    """Finds 36h11 tags with a border of one cell or two. Each thread needs its own detector."""

    def __init__(self) -> None:
        self._families: list[Any] = []
        # The smallest family is a placeholder. Given 36h11, the base class builds a table of 37 MB.
        super().__init__(families="tag16h5", nthreads=1, quad_decimate=1.0)
        self.libc.apriltag_detector_clear_families(self.tag_detector_ptr)
        self.libc.tag16h5_destroy(self.tag_families.pop("tag16h5"))
        self.libc.tag36h11_create.restype = ctypes.POINTER(_ApriltagFamily)
        for extra_border in (0, 1):
            pointer = self.libc.tag36h11_create()
            self._families.append(pointer)
            family = pointer.contents
            family.width_at_border += 2 * extra_border
            family.total_width += 2 * extra_border
            for bit in range(family.nbits):
                family.bit_x[bit] += extra_border
                family.bit_y[bit] += extra_border
            self.libc.apriltag_detector_add_family_bits(self.tag_detector_ptr, pointer, 1)

    def __del__(self) -> None:
        # The base class frees the families first, although the detector still uses them.
        if getattr(self, "tag_detector_ptr", None) is not None:
            self.libc.apriltag_detector_destroy(self.tag_detector_ptr)
            for pointer in self._families:
                self.libc.tag36h11_destroy(pointer)

    def find(self, image: Grey) -> list[Tag]:
        if min(image.shape) < 16:  # The library reads out of bounds on tiny images.
            return []
        # The library puts pixel centres at half-integers, and gtcalib at integers.
        return [Tag(tag.tag_id, tag.corners - 0.5) for tag in self.detect(image)]

    def bits(self) -> Floats:
        family = self._families[0].contents
        codes = np.array(family.codes[: family.ncodes], np.uint64)
        cells = np.zeros((len(codes), 6, 6))
        for bit in range(36):
            cells[:, family.bit_y[bit] - 1, family.bit_x[bit] - 1] = codes >> (35 - bit) & 1
        return cells.reshape(-1, 36)


@cache
def tag_bits() -> Floats:
    """Return each tag's 36 cells as printed, row by row from the top left. 1 is white."""
    return TagDetector().bits()
