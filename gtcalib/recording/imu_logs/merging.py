"""Merges a gyroscope and an accelerometer that have separate stamps into one IMU."""

from dataclasses import replace

import numpy as np

from gtcalib_factors.arrays import Floats, Ints

from ...errors import InputError
from ..streams import ImuStream


def resample(name: str, stamp_ns: Ints, values: Floats, onto_ns: Ints) -> Floats:
    """Interpolate `values` linearly at `onto_ns`. Outside the stream and in its gaps, give NaN."""
    stamp_ns, first = np.unique(stamp_ns, return_index=True)
    if len(stamp_ns) < 2:
        raise InputError(f"{name}: has no usable stamps. Try --perform-synchronization.")
    time, onto = (stamp_ns - stamp_ns[0]).astype(float), (onto_ns - stamp_ns[0]).astype(float)
    result = np.column_stack(
        [np.interp(onto, time, axis, np.nan, np.nan) for axis in values[first].T]
    )
    steps = np.diff(time)
    result[steps[np.searchsorted(time[1:-1], onto)] > 2.5 * np.median(steps)] = np.nan
    return result


def merged(gyro: ImuStream, accel: ImuStream) -> ImuStream:
    """Interpolate the slower sensor at the faster one's stamps, over the time when both run."""
    if len(gyro.stamp_ns) >= len(accel.stamp_ns):
        both = replace(gyro, accel=resample(accel.name, accel.stamp_ns, accel.accel, gyro.stamp_ns))
    else:
        both = replace(accel, gyro=resample(gyro.name, gyro.stamp_ns, gyro.gyro, accel.stamp_ns))
    start = max(gyro.stamp_ns.min(), accel.stamp_ns.min())
    end = min(gyro.stamp_ns.max(), accel.stamp_ns.max())
    both = both.take((both.stamp_ns >= start) & (both.stamp_ns <= end))
    return replace(both, name=f"{gyro.name} and {accel.topic}", topic=gyro.topic)
