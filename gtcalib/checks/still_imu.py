"""The checks of `gtcalib allan`: whether the IMU lay still, and whether its curves are usable."""

from collections.abc import Iterator, Mapping

import numpy as np

from gtcalib_factors import ImuSamples
from gtcalib_factors.arrays import Bools

from ..errors import failure
from ..findings import Finding, make_finding
from ..uncertainty.allan import AllanFit

SHORTEST_S, _ADVISED_S = 60, 3600
# For each sensor, two limits on the change of its mean from one second to the next: the smallest
# that counts as motion, and the largest median change of an IMU at rest.
_CHANGES = {"gyro": (0.005, 0.01), "accel": (0.03, 0.1)}
_SETTLING_S = 3  # This much is also left out before and after each disturbance.


def _moved(samples: ImuSamples) -> Bools:
    """Mark each second whose mean differs from the next one's by far more than is usual."""
    second = samples.time_s.astype(int)
    counts = np.bincount(second)
    whole = np.flatnonzero(counts > 0.5 / samples.period_s)
    moved = np.zeros(len(counts), bool)
    for sensor, (min_change, max_usual) in _CHANGES.items():
        sums = np.column_stack([np.bincount(second, a) for a in getattr(samples, sensor).T])
        changes = np.abs(np.diff(sums[whole] / counts[whole, None], axis=0)).max(axis=1)
        usual = np.median(changes)
        moved[whole[:-1]] |= (changes > max(min_change, 8 * usual)) | (usual > max_usual)
    return moved


def check_still(name: str, samples: ImuSamples, start_s: float) -> None:
    """Raise if the IMU moved, and suggest the longest still segment if it is long enough.

    `start_s` is how much of the recording's start the user has already left out.
    """
    if not (moved := _moved(samples)).any():
        return
    edges = np.concatenate([[-_SETTLING_S - 1], np.flatnonzero(moved), [len(moved) + _SETTLING_S]])
    longest = int(np.argmax(np.diff(edges)))
    start, end = edges[longest] + _SETTLING_S + 1, edges[longest + 1] - _SETTLING_S
    fix = ["--bag-from-to", f"{start_s + start:g}", f"{start_s + end:g}"]
    fix = fix if end - start > SHORTEST_S + 1 else []
    raise failure(
        "not-still",
        "{source}: shows motion in {moving_s} of {duration_s} seconds. The IMU must lie untouched. "
        + ("Pass {fix}." if fix else "Record again."),
        fix,
        source=name,
        moving_s=moved.sum(),
        duration_s=len(moved),
    )


def check_curves(name: str, duration_s: float, fits: Mapping[str, AllanFit]) -> Iterator[Finding]:
    """Warn about each noise density and random walk that the Allan curves do not determine."""
    no_white_noise = [sensor for sensor, fit in fits.items() if not fit.shows_white_noise]
    for sensor in no_white_noise:
        yield make_finding(
            "noise-model",
            "warning",
            "{source}: the {instrument}'s density is not shown: its curve nowhere falls as white "
            "noise does, so the number written is only a guess. Turn off the driver's filter, and "
            "record again.",
            source=name,
            instrument=sensor,
        )
    bounded = [sensor for sensor, fit in fits.items() if fit.walk_is_bound]
    if bounded or duration_s < _ADVISED_S:
        walks = (
            "no random walk shows yet in the {bounded[0]}"
            + (" and the {bounded[1]}" if len(bounded) > 1 else "")
            + ", so an upper bound is written."
            if bounded
            else "the random walks are rough."
        )
        yield make_finding(
            "too-short",
            "warning",
            "{source}: lasts {duration_min:.0f} minutes, and "
            + walks
            + ("" if no_white_noise else " The densities hold.")
            + " Record for 3 hours or more.",
            source=name,
            duration_min=duration_s / 60,
            bounded=bounded,
        )
