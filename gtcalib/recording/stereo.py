"""Splits stereo images that hold two cameras side by side, or one above the other."""

import threading
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from gtcalib_factors.arrays import Bools

from ..errors import InputError
from ..rig.values import Imu
from .base import Source
from .streams import Grey, Image, Streams

# For each layout: the image's axis that is halved, and what the halves add to the topic's name.
LAYOUTS = {"side-by-side": (1, ("/left", "/right")), "top-bottom": (0, ("/top", "/bottom"))}


def half_of(image: Grey, layout: str, half: int) -> Grey:
    axis = LAYOUTS[layout][0]
    size = image.shape[axis] // 2
    part = slice(half * size, (half + 1) * size)
    return np.ascontiguousarray(image[:, part] if axis else image[part])


def layout_that_halves(whole: tuple[int, int], half: tuple[int, int] | None) -> str | None:
    """Return the layout that splits `whole` into images of size `half`, each (width, height)."""
    halves = {(whole[0] // 2, whole[1]): "side-by-side", (whole[0], whole[1] // 2): "top-bottom"}
    return halves.get(half) if half else None


class _DecodedOnce:
    """Decodes an image once for both halves, even if two threads ask for them at the same time."""

    def __init__(self, decode: Callable[[], Grey], layout: str) -> None:
        self._decode, self._layout, self._lock = decode, layout, threading.Lock()
        self._whole: Grey | None = None

    def half(self, half: int) -> Grey:
        with self._lock:
            if self._whole is None:
                self._whole = self._decode()
        return half_of(self._whole, self._layout, half)


class SplitImages(Source):
    """Presents each camera of another source as two cameras, the left or the top one first."""

    def __init__(self, whole: Source, layout: str) -> None:
        self._whole, self._layout, self.name = whole, layout, whole.name
        self._endings = LAYOUTS[layout][1]

    def camera_topics(self) -> list[str]:
        return [topic + ending for topic in self._whole.camera_topics() for ending in self._endings]

    def imu_topics(self) -> list[str]:
        return self._whole.imu_topics()

    def own_imu(self) -> Imu | None:
        return self._whole.own_imu()

    def _halves(self, topics: Sequence[str]) -> list[tuple[str, int]]:
        """For each camera, return the topic of the whole image and the index of its half."""
        wholes = self._whole.camera_topics()
        own = {w + ending: (w, i) for w in wholes for i, ending in enumerate(self._endings)}
        if all(topic in own for topic in topics):
            return [own[topic] for topic in topics]
        if len(topics) != 2:
            raise InputError(
                f"{self.name}: --stereo-layout gives the cameras {', '.join(own)}. Describe two "
                "cameras, or name these topics."
            )
        # A camchain may name the whole image's topic, or ones that only its own driver has.
        whole = wholes[0] if len(wholes) == 1 else topics[0]
        return [(whole, 0), (whole, 1)]

    def read(
        self, camera_topics: Sequence[str], imu_topics: Sequence[str], prefer_images: bool = False
    ) -> Streams:
        halves = self._halves(camera_topics)
        wholes = list(dict.fromkeys(whole for whole, _ in halves))
        streams = self._whole.read(wholes, imu_topics, prefer_images=True)
        origins = [wholes.index(whole) for whole, _ in halves]
        cameras = []
        for origin, (_, half), asked in zip(origins, halves, camera_topics, strict=True):
            stream, ending = streams.cameras[origin], self._endings[half]
            if stream.corners is not None:
                raise InputError(
                    f"{stream.name}: has no images to split. Leave out --stereo-layout."
                )
            topic = asked if asked and camera_topics.count(asked) == 1 else stream.topic + ending
            cameras.append(replace(stream, name=f"{stream.name} ({ending[1:]})", topic=topic))

        def images(wanted: Sequence[Bools]) -> Iterator[Image]:
            either = [np.zeros_like(stream.wanted) for stream in streams.cameras]
            for origin, mask in zip(origins, wanted, strict=True):
                either[origin] |= mask
            for image in streams.images(either):
                whole = _DecodedOnce(image.decode, self._layout)
                for camera, (origin, (_, half)) in enumerate(zip(origins, halves, strict=True)):
                    if origin == image.camera and wanted[camera][image.index]:
                        yield Image(camera, image.index, partial(whole.half, half))

        return replace(streams, cameras=tuple(cameras), images=images)
