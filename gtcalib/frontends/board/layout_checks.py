"""Checking that the AprilGrid in the images has the layout that the target file describes."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace

import cv2
import numpy as np

from gtcalib_factors.arrays import Floats

from ...findings import Finding, make_finding
from ...hypotheses import Hypothesis, Remedy
from ...recording.streams import CameraStream
from ...rig.boards import AprilGrid

Quads = Mapping[int, Floats]  # The four corner pixels of each tag in one image, by tag id.

_UNIT_TAG = np.array([[0, 0], [1, 0], [1, 1], [0, 1]], np.float32) - 0.5
_SPACING_TOLERANCE = 0.015  # The error of the measured spacing.
_INK_SPREAD = 0.045  # The most that a print's ink and a bright exposure add to it.


def whole_tags(stream: CameraStream, images: int = 12) -> list[Quads]:
    """Return the tags that have all four corners, for a few images spread over the recording."""
    assert stream.corners is not None
    corners, result = stream.corners, list[Quads]()
    for image in set(corners.image[:: max(len(corners.ids) // images, 1)].tolist()):
        seen = corners.take(np.flatnonzero(corners.image == image))
        ids, first = np.unique(seen.ids, return_index=True)
        starts = np.flatnonzero((ids[:-3] % 4 == 0) & (ids[3:] - ids[:-3] == 3))
        quads = seen.pixels[first[starts[:, None] + np.arange(4)]]
        result.append(dict(zip((ids[starts] // 4).tolist(), quads, strict=True)))
    return result


def measure_columns(images: Sequence[Quads]) -> int | None:
    """Measure the number of columns, as the step in id from a tag to the nearest one above it.

    The result is negative if the ids rise downwards, and None if the tags disagree.
    """
    steps: Counter[int] = Counter()
    for quads in images[:4]:
        ids, centres = list(quads), np.array([quad.mean(axis=0) for quad in quads.values()])
        for tag, quad in quads.items():
            to_tag = cv2.getPerspectiveTransform(quad.astype(np.float32), _UNIT_TAG)
            x, y = cv2.perspectiveTransform(centres[None], to_tag)[0].T
            above = np.flatnonzero((np.abs(x) < 0.3) & (y > 0.9) & (y < 2.05))
            if len(above):
                steps[ids[above[np.argmin(y[above])]] - tag] += 1
    step, votes = steps.most_common(1)[0] if steps else (0, 0)
    return step if votes >= max(3, 0.7 * steps.total()) else None


def measure_spacing(images: Sequence[Quads], cols: int) -> float | None:
    """Measure tagSpacing, the gap between tags divided by their size.

    It comes from the cross-ratio of the corners of two neighbours in a row, which perspective does
    not change.
    """
    lines = [
        [quads[tag][left], quads[tag][right], quads[tag + 1][left], quads[tag + 1][right]]
        for quads in images
        for tag in quads
        if tag + 1 in quads and (tag + 1) % cols
        for left, right in ((0, 1), (3, 2))
    ]
    if len(lines) < 4:
        return None
    first, gap, second = np.linalg.norm(np.diff(lines, axis=1), axis=2).T
    ratio = (first + gap) * (gap + second) / (first * second + 1e-12)  # The pitch, squared.
    return float(np.median(np.sqrt(ratio))) - 1


def check_columns(images: Sequence[Quads], board: AprilGrid) -> list[Finding]:
    """Compare the length of the rows in the images with the board's. No pose fits a wrong one."""
    cols = measure_columns(images) or board.cols
    if cols == board.cols:
        return []
    advice = "Swap tagCols and tagRows." if cols == board.rows else "Write tagCols: {cols}."
    if cols < 0:
        advice = "The ids must rise upwards, as on the boards that Kalibr prints."
    template = "tagCols is {given_cols}, but the images show rows of {cols} tags. " + advice
    return [
        make_finding("target-geometry", "error", template, given_cols=board.cols, cols=abs(cols))
    ]


def _wrong_spacing(board: AprilGrid, spacing: float) -> Finding:
    given = board.tag_spacing
    in_metres = abs(given / board.tag_size_m - spacing) < 0.1
    template = (
        "tagSpacing is {given_spacing:g}, but the images show {spacing:.2f}. It is the gap "
        "divided by tagSize"
        + (", not a length" if in_metres else "")
        + ". Write tagSpacing: {spacing:.2f}."
    )
    return make_finding("target-geometry", "error", template, given_spacing=given, spacing=spacing)


def suspect_spacing(images: Sequence[Quads], board: AprilGrid) -> list[Hypothesis]:
    """Propose the spacing that the images show, if it is not the board's.

    Ink that has spread, or overexposure, changes the tags' apparent size in the same way. Only the
    board's size, as the accelerometer measures it, tells these from a wrong spacing.
    """
    spacing = measure_spacing(images, board.cols)
    if not spacing or spacing < 0 or abs(spacing - board.tag_spacing) < _SPACING_TOLERANCE:
        return []
    remedy = Remedy(target=replace(board, tag_spacing=round(spacing, 2) or spacing))
    is_certain = abs(spacing - board.tag_spacing) > _INK_SPREAD
    return [Hypothesis(_wrong_spacing(board, spacing), "a wrong tagSpacing", remedy, is_certain)]


def check_layout(images: Sequence[Quads], board: AprilGrid) -> list[Finding]:
    """Report the errors of the layout that are certain from the images alone."""
    certain = (own.finding for own in suspect_spacing(images, board) if own.is_confirmed)
    return check_columns(images, board) or list(certain)
