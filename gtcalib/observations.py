"""What a frontend hands to the rest of the pipeline: measurements and rough poses."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from gtcalib_factors import CameraViews
from gtcalib_factors.arrays import Floats, Ints

from .recording.frames import frame_stamps, nearest, typical_step_ns
from .rig.values import Camera

if TYPE_CHECKING:
    from gtcalib_factors.terms import TermSource

# Images closer than this share a state. A shorter IMU factor would be stiff enough to outweigh
# them, and the factors' model of the motion since the state is exact over so short a time.
SAME_STATE_NS = 2_000_000


@dataclass(frozen=True, eq=False)
class CameraPoses:
    """The indices of the images whose pose was found from that image alone, and those poses."""

    images: Ints
    T_world_cam: Floats


@dataclass(frozen=True, eq=False)
class CameraObservations:
    """One camera's images of the scene, in order. In `views`, each image is a frame of its own."""

    stamp_ns: Ints
    views: CameraViews
    poses: CameraPoses


@dataclass(frozen=True, eq=False)
class FoundIntrinsics:
    """A camera whose intrinsics were found from its images."""

    camera: Camera
    reference_px: float  # The median error of an equidistant lens, which fits nearly any camera.


@dataclass(frozen=True, eq=False)
class Observations:
    """What one frontend has measured in one recording."""

    cameras: Sequence[CameraObservations] = ()
    found: Sequence[FoundIntrinsics] = ()  # For each camera, if no intrinsics were given.
    others: Sequence["TermSource"] = ()  # Measurements that are not images of points.


def into_frames(
    cameras: Sequence[CameraObservations], ahead_s: Floats, together_ns: int = SAME_STATE_NS
) -> tuple[Ints, list[CameraViews]]:
    """Group the cameras' images into frames, and return the frames' stamps and each one's views.

    Adding `ahead_s` to a camera's stamps puts them on cam0's clock.
    """
    shifted = [c.stamp_ns + round(ahead * 1e9) for c, ahead in zip(cameras, ahead_s, strict=True)]
    stamp_ns, views = frame_stamps(shifted, together_ns), []
    for camera, own_ns in zip(cameras, shifted, strict=True):
        frames = np.searchsorted(stamp_ns, own_ns, side="right") - 1
        views.append(camera.views.in_frames(frames, (camera.stamp_ns - stamp_ns[frames]) / 1e9))
    return stamp_ns, views


def into_simultaneous_frames(
    cameras: Sequence[CameraObservations], together_s: float
) -> tuple[Ints, list[CameraViews]]:
    """Group images that are within `together_s`, but never two images of the same camera."""
    shortest_ns = min(typical_step_ns(camera.stamp_ns) for camera in cameras)
    together_ns = int(min(together_s * 1e9, 0.45 * shortest_ns))
    return into_frames(cameras, np.zeros(len(cameras)), together_ns)


def overlapping(cameras: Sequence[CameraObservations], index: int, together_s: float) -> list[int]:
    """Return the other cameras that saw the scene at the same time as this one."""
    own = cameras[index].stamp_ns
    apart_ns = [np.abs(c.stamp_ns[nearest(c.stamp_ns, own)] - own).min() for c in cameras]
    return [i for i, apart in enumerate(apart_ns) if i != index and apart <= together_s * 1e9]
