"""Cameras that share their stamps but are exposed apart, as their corners' motion shows it."""

from dataclasses import replace

import numpy as np

from gtcalib_factors import CameraViews
from gtcalib_factors.arrays import Floats, Ints
from gtcalib_factors.workers import Workers

from ...intrinsics.fit import Seen
from ...solving.camera_chain import ChainFit, fit_chain
from .corner_offsets import corner_ids

_LEAST_LAG_S = 3e-4  # A hand moves a corner by a tenth of a pixel in this time.
_EXPLAINED_SHARE = 0.1  # Of the squared errors, that a lag must explain.
_MOST_ROUNDS = 5
_LONGEST_STEP_S = 0.15  # Between images that a corner's path is drawn through.


def _paths(seen: Seen, stamp_ns: Ints, drawn: Floats) -> tuple[Floats, Floats, Ints]:
    """For the corners in use: their velocities and accelerations in the image, and their places.

    They are from the parabola through three images in a row, and 0 where there are not three.
    """
    views, time_s = seen.views, (stamp_ns[seen.frames] - stamp_ns[0]) / 1e9
    image = np.full(len(views.counts), -1)
    image[seen.images] = np.arange(len(seen.images))
    places = np.flatnonzero((image := np.repeat(image, views.counts)) >= 0)
    at = image[places], corner_ids(drawn, views.points[places])
    table = np.full((len(seen.images), len(drawn), 2), np.nan)
    table[at] = views.pixels[places]
    steps_s = np.where(np.diff(time_s) < _LONGEST_STEP_S, np.diff(time_s), np.nan)[:, None, None]
    slopes, velocity, bend = np.diff(table, axis=0) / steps_s, 0 * table, 0 * table
    bend[1:-1] = 2 * np.diff(slopes, axis=0) / (steps_s[1:] + steps_s[:-1])
    velocity[1:-1] = slopes[:-1] + bend[1:-1] * steps_s[:-1] / 2
    return np.nan_to_num(velocity[at]), np.nan_to_num(bend[at]), places


def _moved(seen: Seen, path: tuple[Floats, Floats, Ints], by_s: float) -> Seen:
    """With each corner where it was `by_s` later. Those with no path are left out, unless that
    would leave an image with too few."""
    views, (velocity, bend, places) = seen.views, path
    pixels, keep = views.pixels.copy(), np.ones(len(views.pixels), bool)
    pixels[places] += by_s * velocity + by_s**2 / 2 * bend
    keep[places] = velocity.any(axis=1)
    image = np.repeat(np.arange(len(views.counts)), views.counts)
    enough = np.bincount(image, keep) >= 0.5 * views.counts
    keep |= ~enough[image]
    moved = CameraViews(views.lens, views.frames[image[keep]], views.points[keep], pixels[keep])
    return Seen(moved, seen.images[enough[seen.images]], seen.frames[enough[seen.images]])


def _lags(fit: ChainFit, drawn: Floats) -> tuple[Floats, float]:
    """How much later than cam0 each camera is exposed, and the share of the errors that is."""
    lags_s, explained, total = [], 0.0, 1e-18
    for seen, errors in zip(fit.bundle.seen, fit.errors_px, strict=True):
        velocity = _paths(seen, fit.stamp_ns, drawn)[0]
        pull, squares = np.vdot(velocity, errors), np.vdot(velocity, velocity) + 1e-18
        lags_s.append(-pull / squares)
        explained, total = explained + pull**2 / squares, total + np.vdot(errors, errors)
    return np.subtract(lags_s, lags_s[0]), float(explained / total)


def in_step(fit: ChainFit, drawn: Floats, workers: Workers) -> tuple[ChainFit, Floats]:
    """The fit with every camera's corners moved to cam0's instants, and each one's lag."""
    lags_s, share = _lags(fit, drawn)
    if share < _EXPLAINED_SHARE or np.abs(lags_s).max() < _LEAST_LAG_S:
        return fit, 0 * lags_s
    detected = fit.bundle.seen
    paths = [_paths(seen, fit.stamp_ns, drawn) for seen in detected]
    for _ in range(_MOST_ROUNDS):
        moved = [_moved(*entry) for entry in zip(detected[1:], paths[1:], -lags_s[1:], strict=True)]
        fit = fit_chain(replace(fit.bundle, seen=[detected[0], *moved]), fit.stamp_ns, workers)
        if np.abs(more_s := _lags(fit, drawn)[0]).max() < _LEAST_LAG_S / 3:
            break
        lags_s = lags_s + more_s
    return fit, lags_s
