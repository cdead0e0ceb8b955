"""Groups the cameras' timestamps into frames: the instants at which images were taken."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from gtcalib_factors.arrays import Ints

from .streams import CameraStream

SAME_INSTANT_NS = 20_000  # Allows for stamps that were rounded, or passed through a double.


def nearest(sorted_ns: Ints, stamp_ns: Ints) -> Ints:
    """For each stamp, the index of the nearest one in `sorted_ns`."""
    return np.searchsorted(sorted_ns[:-1] + np.diff(sorted_ns) // 2, stamp_ns)


def typical_step_ns(sorted_ns: Ints) -> float:
    """Return the mean interval between stamps, ignoring gaps. It needs two distinct stamps."""
    steps = np.diff(sorted_ns)
    return float(steps[steps <= 1.6 * np.median(steps)].mean())


def frame_stamps(stamps: Sequence[Ints], apart_ns: int = SAME_INSTANT_NS) -> Ints:
    """The distinct instants among all cameras' stamps, in order."""
    merged = np.sort(np.concatenate(stamps))
    return merged[np.diff(merged, prepend=merged[:1] - apart_ns - 1) > apart_ns]


def stamps_apart_ns(cameras: Sequence[CameraStream]) -> float:
    """Return the typical offset between the cameras' stamps, or 0 if they are synchronised.

    Synchronised cameras may still drop frames, or never see the board at the same time.
    """
    stamps = [frame_stamps([camera.stamp_ns[camera.wanted]]) for camera in cameras]
    for a, b in combinations(range(len(cameras)), 2):
        slow, fast = sorted((stamps[a], stamps[b]), key=len)
        if len(slow) < 2:
            continue
        apart_ns = np.abs(fast[nearest(fast, slow)] - slow)
        beside = apart_ns[apart_ns < 0.6 * min(typical_step_ns(fast), typical_step_ns(slow))]
        if np.count_nonzero(beside > SAME_INSTANT_NS) > 0.1 * len(beside):
            return float(np.median(beside[beside > SAME_INSTANT_NS]))
    return 0.0
