"""The streams of images and IMU samples that the pipeline works on, whatever the file format."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from gtcalib_factors.arrays import Bools, Floats, Ints

from ..errors import InputError
from ..findings import Finding

Grey = NDArray[np.uint8]
Progress = Callable[[int, int], None]  # Takes the number of images done, and the total.


class UnreadableImage(Exception):
    """One image is corrupt. The others may be fine."""


@dataclass(frozen=True)
class Image:
    """An image that is not decoded yet, so that any thread can decode it."""

    camera: int
    index: int  # Its position in the camera's stream.
    decode: Callable[[], Grey]


@dataclass(frozen=True, eq=False)
class StreamCorners:
    """For each corner: the index of its image in the stream, its id, and its pixel."""

    image: Ints
    ids: Ints
    pixels: Floats

    def take(self, which: Bools | Ints) -> "StreamCorners":
        return StreamCorners(self.image[which], self.ids[which], self.pixels[which])


@dataclass(frozen=True, eq=False)
class CameraStream:
    """A camera's images in stored order: their stamps, which to use, and their corners if known."""

    name: str  # For messages.
    topic: str
    stamp_ns: Ints
    wanted: Bools
    received_ns: Ints | None = None  # When a bag's recorder got each image.
    corners: StreamCorners | None = None
    resolution: tuple[int, int] | None = None  # Set together with the corners, if it is known.
    unreadable: tuple[str, ...] = ()  # What was wrong with each image that was skipped.
    field_lags: tuple[float, ...] = ()  # In some images, how far the odd rows lag the even ones.

    @classmethod
    def of_images(
        cls, name: str, topic: str, stamp_ns: Ints, received_ns: Ints | None = None
    ) -> "CameraStream":
        return cls(name, topic, stamp_ns, np.ones(len(stamp_ns), bool), received_ns)

    @classmethod
    def of_corners(
        cls, name: str, topic: str, stamp_ns: Ints, ids: Ints, pixels: Floats
    ) -> "CameraStream":
        """Make a stream from corners that each have a stamp. Equal stamps form one image."""
        first = np.flatnonzero(np.diff(stamp_ns, prepend=stamp_ns[:1] - 1))
        stamps, image = np.unique(stamp_ns[first], return_inverse=True)
        image = np.repeat(image, np.diff(first, append=len(stamp_ns)))
        return replace(
            cls.of_images(name, topic, stamps), corners=StreamCorners(image, ids, pixels)
        )


@dataclass(frozen=True, eq=False)
class ImuStream:
    """An IMU's samples as they were stored, which may be out of order or not finite."""

    name: str
    topic: str
    stamp_ns: Ints
    gyro: Floats
    accel: Floats
    received_ns: Ints | None = None

    def take(self, which: Bools | Ints) -> "ImuStream":
        return replace(
            self,
            stamp_ns=self.stamp_ns[which],
            gyro=self.gyro[which],
            accel=self.accel[which],
            received_ns=None if self.received_ns is None else self.received_ns[which],
        )


@dataclass(frozen=True, eq=False)
class Streams:
    """All the cameras and IMUs of one recording.

    `images` takes a mask for each camera, and yields the selected images in stored order.
    """

    name: str
    cameras: tuple[CameraStream, ...]
    imus: tuple[ImuStream, ...]
    images: Callable[[Sequence[Bools]], Iterator[Image]]
    findings: tuple[Finding, ...] = ()  # What the reader assumed or converted.
    is_video: bool = False  # A video's stamps count from zero, and may be uneven.


def first_size(name: str, images: Iterable[Image]) -> tuple[int, int]:
    """Return the width and the height of the first image that can be read."""
    for image in images:
        try:
            height, width = image.decode().shape
        except UnreadableImage:
            continue
        except InputError as error:
            raise InputError(f"{name}: {error}") from None
        return width, height
    raise InputError(f"{name}: no image can be read. Check the files.")


def interleave(stamps: Sequence[Ints], wanted: Sequence[Bools]) -> list[tuple[int, int]]:
    """List the wanted images as (camera, index) in time order, for sources with random access."""
    order = [
        (int(stamps[camera][index]), camera, int(index))
        for camera, mask in enumerate(wanted)
        for index in np.flatnonzero(mask)
    ]
    return [(camera, index) for _, camera, index in sorted(order)]
