"""Tags to grow the board from, found at whatever scale suits the image."""

import threading
from collections.abc import Iterator

import cv2
import numpy as np

from ....recording.streams import Grey
from .apriltag import Tag, TagDetector

_FIRST_LONG_SIDE = 900  # Larger images are halved to under this for the first look.


class Seeder:
    """Safe to share between threads."""

    def __init__(self) -> None:
        self._local = threading.local()

    def _search(self, image: Grey, scale: float, dilation: int) -> list[Tag]:
        if not hasattr(self._local, "detector"):
            self._local.detector = TagDetector()
        if scale != 1:
            method = cv2.INTER_AREA if scale < 1 else cv2.INTER_LINEAR
            image = cv2.resize(image, None, fx=scale, fy=scale, interpolation=method)
        # The small squares touch the tags, and would merge with them. Growing the white parts
        # them, and shifts the image by half a pixel if the kernel has no centre.
        image = cv2.dilate(image, np.ones((dilation, dilation), np.uint8))
        shift = 0.5 * (1 - dilation % 2)
        return [
            Tag(tag.id, (tag.quad - shift + 0.5) / scale - 0.5)
            for tag in self._local.detector.find(image)
        ]

    def searches(self, image: Grey) -> Iterator[list[Tag]]:
        """The tags of one look after another, the likeliest and cheapest first."""
        if min(image.shape) < 16:
            return
        scale = 1.0
        while max(image.shape) * scale > _FIRST_LONG_SIDE and min(image.shape) * scale > 64:
            scale /= 2
        yield self._search(image, scale, 2)
        yield self._search(image, scale, 1)  # Overexposure has grown the white already.
        yield self._search(image, scale / 2, 2)  # Blur and noise.
        yield self._search(image, scale, 4)
        while scale < (2 if max(image.shape) <= _FIRST_LONG_SIDE else 1):  # Small tags.
            scale *= 2
            yield self._search(image, scale, 2 if scale <= 1 else 3)
