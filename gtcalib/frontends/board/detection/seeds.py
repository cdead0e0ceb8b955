"""Detecting seed tags, from which an AprilGrid is grown, at a scale that suits the image."""

import threading
from collections.abc import Iterator

import cv2
import numpy as np

from ....recording.streams import Grey
from .apriltag import Tag, TagDetector

_FIRST_LONG_SIDE = 900  # Larger images are halved until they are under this, at first.


class Seeder:
    """Runs the AprilTag detector. Threads may share one `Seeder`."""

    def __init__(self) -> None:
        self._local = threading.local()

    def _search(self, image: Grey, scale: float, dilation: int) -> list[Tag]:
        if not hasattr(self._local, "detector"):
            self._local.detector = TagDetector()
        if scale != 1:
            method = cv2.INTER_AREA if scale < 1 else cv2.INTER_LINEAR
            image = cv2.resize(image, None, fx=scale, fy=scale, interpolation=method)
        # The small black squares touch the tags, and the detector would merge them. Dilating the
        # white separates them. A dilation of even size also shifts the image by half a pixel.
        image = cv2.dilate(image, np.ones((dilation, dilation), np.uint8))
        shift = 0.5 * (1 - dilation % 2)
        return [
            Tag(tag.id, (tag.quad - shift + 0.5) / scale - 0.5)
            for tag in self._local.detector.find(image)
        ]

    def searches(self, image: Grey) -> Iterator[list[Tag]]:
        """Yield the tags that each scale and dilation gives, the likeliest and cheapest first."""
        if min(image.shape) < 16:
            return
        scale = 1.0
        while max(image.shape) * scale > _FIRST_LONG_SIDE and min(image.shape) * scale > 64:
            scale /= 2
        yield self._search(image, scale, 2)
        yield self._search(image, scale, 1)  # For overexposure, which dilates the white itself.
        yield self._search(image, scale / 2, 2)  # For blurred or noisy images.
        yield self._search(image, scale, 4)
        while scale < (2 if max(image.shape) <= _FIRST_LONG_SIDE else 1):  # For small tags.
            scale *= 2
            yield self._search(image, scale, 2 if scale <= 1 else 3)
