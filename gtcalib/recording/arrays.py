"""A recording that is already in memory."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from gtcalib_factors import ImuSamples
from gtcalib_factors.arrays import Bools, Floats, Ints, floats, ints

from ..errors import InputError
from .pixels import to_grey
from .streams import CameraStream, Grey, Image, ImuStream, Streams, interleave


@dataclass(frozen=True, eq=False)
class Corners:
    """A camera's corners, as in corners.csv: stamps (n), corner ids (n) and pixels (n, 2)."""

    stamp_ns: Ints
    ids: Ints
    pixels: Floats

    def __post_init__(self) -> None:
        object.__setattr__(self, "stamp_ns", ints("stamp_ns", self.stamp_ns, None))
        object.__setattr__(self, "ids", ints("ids", self.ids, len(self.stamp_ns)))
        object.__setattr__(self, "pixels", floats("pixels", self.pixels, len(self.ids), 2))


@dataclass(frozen=True, eq=False)
class Images:
    """A camera's images, grey or BGR, of 8 or 16 bits. The sequence may load them on demand."""

    stamp_ns: Ints
    images: Sequence[np.ndarray]

    def __post_init__(self) -> None:
        object.__setattr__(self, "stamp_ns", ints("stamp_ns", self.stamp_ns, len(self.images)))


@dataclass(frozen=True, eq=False)
class Recording:
    """Corners or images for each camera, in the camchain's order, and the IMU's samples."""

    cameras: Sequence[Corners | Images]
    imu: ImuSamples
    further_imus: Sequence[ImuSamples] = ()


def _load(images: Sequence[np.ndarray], index: int) -> Grey:
    return to_grey(np.asarray(images[index]))


def array_streams(recording: Recording, camera_count: int) -> Streams:
    if len(recording.cameras) != camera_count:
        raise InputError(
            f"the recording has {len(recording.cameras)} cameras, but the camchain has "
            f"{camera_count}. Give one entry for each."
        )
    cameras = [
        CameraStream.of_corners(f"cam{index}", "", data.stamp_ns, data.ids, data.pixels)
        if isinstance(data, Corners)
        else CameraStream.of_images(f"cam{index}", "", data.stamp_ns)
        for index, data in enumerate(recording.cameras)
    ]

    def images(wanted: Sequence[Bools]) -> Iterator[Image]:
        for camera, index in interleave([stream.stamp_ns for stream in cameras], wanted):
            data = recording.cameras[camera]
            if isinstance(data, Images):
                yield Image(camera, index, partial(_load, data.images, index))

    imus = [
        ImuStream(f"imu{index}", "", imu.stamp_ns, imu.gyro, imu.accel).take(
            np.ones(len(imu.gyro), bool) if imu.usable is None else imu.usable
        )
        for index, imu in enumerate((recording.imu, *recording.further_imus))
    ]
    return Streams("the recording", tuple(cameras), tuple(imus), images)
