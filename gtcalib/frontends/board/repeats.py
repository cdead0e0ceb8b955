"""Finding images that repeat the one before, and the times at which the others were exposed.

A driver repeats an image when it has no new one. A video repeats images in a regular pattern if it
was converted to a higher frame rate, and after lossy compression its copies are only nearly equal.
"""

from dataclasses import dataclass

import numpy as np

from gtcalib_factors.arrays import Bools, Floats, Ints

from ...findings import Finding, extended, make_finding
from ...recording.frames import typical_step_ns
from ...recording.streams import StreamCorners

_UNMOVED_PX = 0.004  # A sensor's noise moves a corner by more, even at rest.
_COMPRESSED_PX = 0.6  # Compression moves the corners of a copy by less.
_COMPARED_ONE_IN = 5  # Of the corners.
_LEAST_FRESH = 10  # With fewer images that differ, the rig stood still, and other checks say so.
# A rig cannot slow down by this factor from one image to the next, and then go on as before.
_SUDDEN = 6
_LEAST_STOPS = 5  # Fewer may be bumps of the rig.
_LONGEST_STOP_NS = 150_000_000  # A hand can pause for longer.
_SHARE_TOLERANCE = 0.04  # How well counting the copies gives the ratio of the two frame rates.
# Rounding to the stored frame rate spreads the stamps over one interval. The rest is for jitter.
_WIDEST_ROUNDING = 1.1


@dataclass(frozen=True, eq=False)
class _Moves:
    """How the corners moved since the previous image. It is NaN if the two share too few."""

    size_px: Floats  # A geometric mean, which a few wrong corners change little.
    mean_px: Floats  # (images, 2)
    is_none: Bools


def _measure_moves(image: Ints, corners: StreamCorners, count: int, images: int) -> _Moves:
    place, some = image * count + corners.ids, slice(None, None, _COMPARED_ONE_IN)
    before = np.minimum(np.searchsorted(place, place[some] - count), len(place) - 1)
    paired = place[before] == place[some] - count
    u, v = (corners.pixels[some] - corners.pixels.take(before, axis=0)).T
    size_px, owner = np.maximum(abs(u), abs(v)), np.where(paired, image[some], images)
    pairs = np.bincount(owner, minlength=images)[:images]
    log_size, unmoved, *mean_px = (
        np.bincount(owner, values, images)[:images] / np.where(pairs > 1, pairs, np.nan)
        for values in (np.log(size_px + _UNMOVED_PX), size_px < _UNMOVED_PX, u, v)
    )
    is_none = (unmoved > 0.7) & (np.count_nonzero(unmoved <= 0.7) > _LEAST_FRESH)
    return _Moves(np.exp(log_size), np.column_stack(mean_px), is_none)


def _sudden_stops(stamps: Ints, moves: _Moves) -> Bools:
    """Return the images in which the board halts briefly, between two moves in one direction."""
    moving = np.flatnonzero(~(moves.size_px < _COMPRESSED_PX))
    stops, count = np.zeros(len(stamps), bool), 0
    for at in np.flatnonzero(np.diff(moving) > 1):
        before, after = moving[at : at + 2]
        if (
            stamps[after - 1] - stamps[before] < _LONGEST_STOP_NS
            and _SUDDEN * moves.size_px[before + 1 : after].max()
            < moves.size_px[[before, after]].min()
            and moves.mean_px[before] @ moves.mean_px[after] > 0
        ):
            stops[before + 1 : after], count = True, count + 1
    return stops & (count >= _LEAST_STOPS)


def _narrowest_period(time: Floats, number: Floats, guess: float) -> float:
    """Return the period with which the times lie in the narrowest band around a line.

    The errors of rounding are bounded and regular, so this is far more exact than least squares.
    """
    low, high = 0.99 * guess, 1.01 * guess
    for _ in range(60):  # The band's width is convex in the period.
        middle = (low + high) / 2
        errors = time - middle * number
        is_short = number[errors.argmax()] > number[errors.argmin()]
        low, high = (middle, high) if is_short else (low, middle)
    return low


def _regular_exposures(stamps: Ints, fresh: Ints, share: float) -> list[Ints]:
    """Find the lower frame rates whose images would first appear at the `fresh` stamps.

    `share` is about that rate over the stored one. For each rate, the result has every image's
    time of exposure, which copies have in common.
    """
    step_ns = typical_step_ns(stamps)
    time, results = (stamps - stamps[fresh[0]]) / step_ns, []
    slots = np.append(0, np.cumsum(np.diff(time[fresh]).round())).astype(int)
    if slots[-1] > 10 * len(stamps):  # The stamps jump, or there are few images to go by.
        return []
    spectrum = np.fft.fft(np.bincount(slots), 32 << int(slots[-1]).bit_length())
    rates = np.arange(len(spectrum)) / len(spectrum)
    is_near = abs(rates - share) < min(_SHARE_TOLERANCE, share / 2, (1 - share) / 2)
    peak = int(np.argmax(abs(spectrum) * is_near))
    for index in (own for own in (peak, -peak) if is_near[own]):  # The two are aliases.
        # The count of exposures goes up at the phase at which no fresh image appears.
        phases = np.sort(rates[index] * slots % 1)
        gaps = np.diff(phases, append=phases[0] + 1)
        number = np.floor(rates[index] * slots - (phases + gaps / 2)[gaps.argmax()])
        period = _narrowest_period(time[fresh], number, 1 / rates[index])
        errors = time[fresh] - period * number
        if np.ptp(errors) < _WIDEST_ROUNDING:
            origin = (errors.min() + errors.max()) / 2
            # A stamp that is half an interval early may show either image, so its motion decides.
            early = np.full(len(time), 1 - _WIDEST_ROUNDING / 2)
            early[0] = early[fresh] = _WIDEST_ROUNDING / 2
            shown = np.floor((time - origin + early) / period)
            # A conversion may round up or to the nearest, but it leaves a video's start at zero.
            to_start = (time[0] - origin + period / 2) % period - period / 2
            origin += to_start * (stamps[0] == 0 and abs(to_start) < _WIDEST_ROUNDING / 2)
            exposed_ns = np.round((origin + period * shown) * step_ns).astype(np.int64)
            results.append(stamps[fresh[0]] + exposed_ns)
    return results


def _exposures(stamps: Ints, moves: _Moves, copies: Bools) -> Ints | None:
    """Return each image's time of exposure, if the frame rate was raised by repeating images."""
    size_px = np.nan_to_num(moves.size_px)
    nearby_px = np.lib.stride_tricks.sliding_window_view(np.pad(size_px, 2), 5).max(axis=1)
    is_fresh = (size_px > _COMPRESSED_PX) & (size_px > nearby_px / 3)
    kept = np.flatnonzero(~copies)
    in_a_row = is_fresh[kept[:-1]] & is_fresh[kept[1:]]
    earlier, later = kept[:-1][in_a_row], kept[1:][in_a_row]
    if len(later) < _LEAST_FRESH:
        return None

    def roughness(time_ns: Ints) -> float:
        speeds = size_px[later] / np.maximum(time_ns[later] - time_ns[earlier], 1)
        return float(abs(np.diff(np.log(speeds))).sum())

    found = _regular_exposures(stamps, np.flatnonzero(is_fresh), 1 / np.mean(later - earlier))
    # If the copies took the place of lost images instead, the motion is smoother with the stamps
    # as they are. With a whole ratio of the rates the two are alike, but for rounding.
    best = min(found, key=roughness, default=None)
    return best if best is not None and roughness(best) < 1.01 * roughness(stamps) else None


def find_repeats(
    source: str, stamps: Ints, image: Ints, corners: StreamCorners, count: int
) -> tuple[tuple[Bools, Ints], list[Finding]]:
    """Return which images are copies, and the stamps to use for the others.

    `image` indexes `stamps` for each corner, the corners are sorted by image and id, and the board
    has `count` of them. The first copy of an image is kept, since it is the nearest to the
    exposure. If the copies show a lower, steady frame rate, the stamps become that rate's.
    """
    moves = _measure_moves(image, corners, count, len(stamps))
    copies = moves.is_none | _sudden_stops(stamps, moves)
    if not copies.any():
        return (copies, stamps), []
    exposed_ns = _exposures(stamps, moves, copies)
    if exposed_ns is not None:  # The pattern also tells the copies apart where the rig is slow.
        copies = moves.is_none | np.append(False, np.diff(exposed_ns) == 0)
    finding = make_finding(
        "repeated-images",
        "info",
        "{source}: {images} images repeat the one before under a new stamp, and were left out. "
        "The first is at {first_s:.1f} s. ",
        source=source,
        images=copies.sum(),
        first_s=(stamps[copies.argmax()] - stamps[0]) / 1e9,
    )
    if exposed_ns is None:
        advice = "Odometry will meet them too: have the driver drop a frame that it has not got."
        return (copies, stamps), [extended(finding, advice)]
    finding = extended(
        finding,
        "The camera ran at {camera_rate_hz:.2f} Hz and the recording has {stored_rate_hz:.2f} Hz, "
        "so the other images were spaced evenly. Record at the camera's own rate, or use the "
        "original video.",
        camera_rate_hz=1e9 / typical_step_ns(np.unique(exposed_ns)),
        stored_rate_hz=1e9 / typical_step_ns(stamps),
    )
    return (copies, exposed_ns), [finding]
