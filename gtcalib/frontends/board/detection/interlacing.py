"""Measuring whether an image's odd rows were exposed at another time than its even rows."""

from collections.abc import Iterator

import cv2
import numpy as np

from ....findings import Finding, make_finding
from ....recording.streams import CameraStream, Grey
from .track import View

MEASURED_IMAGES = 16  # At most about this many of a camera's images are measured.
_HALF_PATCH_PX = 32
_LEAST_MOVE_PX = 1.0  # Since the previous image. In a still image, the two fields agree.
_LEAST_IMAGES = 6
_LEAST_LAG = 0.04  # Of the time between images. Interlaced video has 0.5, and others 0.01.
_LEAST_AGREEING = 0.7  # Of the measured images. Noise has either sign, so it gives under half.


def field_lag(image: Grey, last: View, before: View) -> float | None:
    """Return how much later the odd rows are than the even ones, in intervals between images.

    It is the shift between the two fields along the board's motion, divided by that motion. The
    views are this image's and the previous one's. The result is None if the board did not move.
    """
    if not len(both := np.flatnonzero(last.found & before.found)):
        return None
    corner = both[len(both) // 2]
    du, dv = (last.pixels[corner] - before.pixels[corner]).tolist()
    left, top = (max(int(at) - _HALF_PATCH_PX, 0) // 2 * 2 for at in last.pixels[corner])
    patch = image[top : top + 2 * _HALF_PATCH_PX, left : left + 2 * _HALF_PATCH_PX]
    if np.hypot(du, dv) < _LEAST_MOVE_PX or min(patch.shape) < _HALF_PATCH_PX:
        return None
    rows = patch.astype(np.float32)
    comb = rows[1:-1] - (rows[:-2] + rows[2:]) / 2
    comb[1::2] *= -1  # Each row now holds the odd field minus the even one.
    # The blur lets one step of Lucas and Kanade's method measure a shift of several pixels.
    comb, mean = (cv2.GaussianBlur(own, (9, 9), 2)[4:-4, 4:-4] for own in (comb, rows[1:-1]))
    change = (du * cv2.Sobel(mean, -1, 1, 0) + dv * cv2.Sobel(mean, -1, 0, 1)).ravel() / -8
    change -= change.mean()  # The fields may differ in brightness.
    return float(comb.ravel() @ change / (change @ change + 1e-9))


def check_interlacing(camera: CameraStream) -> Iterator[Finding]:
    if len(lags := np.array(camera.field_lags)) < _LEAST_IMAGES:
        return
    lag = np.median(lags)
    if np.mean(np.sign(lag) * lags > _LEAST_LAG) >= _LEAST_AGREEING:
        yield make_finding(
            "interlaced-images",
            "warning",
            "{source}: the images are interlaced. Where the board moves, the odd and the even rows "
            "are apart by about {field_lag:.0%} of its motion from one image to the next. Such an "
            "image has no single time, and its corners are inexact. Set the camera to progressive "
            "scan, or keep only every second row and calibrate the intrinsics for that.",
            source=camera.name,
            field_lag=abs(lag),
        )
