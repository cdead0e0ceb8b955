"""The corners that one camera saw, laid out for the kernels."""

from copy import copy
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Floats, Ints, floats, ints
from ..layout import layout, span
from .lens import Lens

# The rows of packed corners, and the columns of the table of images.
CORNER = layout(x=1, y=1, z=1, u=1, v=1)
IMAGE = layout(frame=1, start=1, end=1)

_POINT_ROWS, _PIXEL_ROWS = span(CORNER, "x", "z"), span(CORNER, "u", "v")
_SPARE = 8  # The kernels read on to a whole number of lanes.


def pack_corners(points: Floats, pixels: ArrayLike) -> Floats:
    """A row for each of x, y, z, u and v, so that loops over corners vectorise."""
    corners = np.zeros((CORNER.size, len(points) + _SPARE))
    corners[_POINT_ROWS, :-_SPARE] = points.T
    corners[_PIXEL_ROWS, :-_SPARE] = floats("pixels", pixels, len(points), 2).T
    return corners


class Offsets(NamedTuple):
    """For each corner, the row of `offsets_m` by which its point is moved.

    The kernels add them, since a moved copy of the corners would double their memory.
    """

    ids: Ints
    offsets_m: Floats


NO_OFFSETS = Offsets(np.zeros(0, np.int64), np.zeros((0, 3)))


@dataclass(frozen=True)
class CornerWeights:
    """One camera's corner sigma and Huber bound.

    Real corners err alike from one image to the next, and a pose takes up part of that unseen. So
    what an image says of its pose may be trusted `pose_scale` times less than the sigma implies.

    A rolling shutter times a corner by its detected row, so the row's error is on both sides of the
    equation, and biases the line delay. With `projected_rows`, the row where it projects is used.
    """

    sigma_px: float
    huber_px: float
    pose_scale: float = 1.0
    projected_rows: bool = False


class CameraViews:
    """One camera's corners: for each, its frame's index, its point on the board and its pixel.

    `frames` lists the frames in which the camera saw corners, and `counts` how many. If it has
    stamps of its own, `offset_s` is each of those images' stamp minus its frame's. After the time
    offsets, the two must be within a few milliseconds. `height` serves a rolling shutter.
    """

    def __init__(
        self,
        lens: Lens,
        frame: ArrayLike,
        points: ArrayLike,
        pixels: ArrayLike,
        *,
        offset_s: ArrayLike | None = None,
        height: int | None = None,
    ) -> None:
        frame = ints("frame", frame, None)
        if not len(frame) or frame[0] < 0 or (frame[1:] < frame[:-1]).any():
            raise ValueError("a camera needs corners, sorted by frame, and frames count from 0")
        self.lens, self.middle_row = lens, None if height is None else (height - 1) / 2
        self.weights: CornerWeights | None = None  # None leaves them to the settings.
        self.packed_corners = pack_corners(floats("points", points, len(frame), 3), pixels)
        self._offsets = NO_OFFSETS
        self.starts: Ints = np.append(0, np.flatnonzero(frame[1:] != frame[:-1]) + 1)
        self.frames: Ints = frame[self.starts]
        self.counts: Ints = np.diff(self.starts, append=len(frame))
        self.offset_s = floats(
            "offset_s", 0.0 * self.starts if offset_s is None else offset_s, len(self.starts)
        )

    @property
    def points(self) -> Floats:
        drawn, (ids, offsets_m) = self.packed_corners[_POINT_ROWS, :-_SPARE].T, self._offsets
        return drawn + offsets_m[ids] if len(ids) else drawn

    @property
    def pixels(self) -> Floats:
        return self.packed_corners[_PIXEL_ROWS, :-_SPARE].T

    @property
    def images(self) -> Ints:
        """A row for each image: its frame, its first corner, and the end of its corners."""
        return np.column_stack([self.frames, self.starts, self.starts + self.counts])

    def in_frames(self, frames: Ints, offset_s: Floats) -> "CameraViews":
        """The same images in other frames, without a copy of the corners."""
        views = copy(self)
        views.frames, views.offset_s = frames, offset_s
        return views

    def with_lens(self, lens: Lens) -> "CameraViews":
        """The same corners through another lens, without a copy of them."""
        views = copy(self)
        views.lens = lens
        return views

    def with_weights(self, weights: CornerWeights) -> "CameraViews":
        views = copy(self)
        views.weights = weights
        return views

    def only(self, images: Ints, frames: Ints) -> "CameraViews":
        """Some of the images, in these frames."""
        views, counts = self.in_frames(frames, self.offset_s[images]), self.counts[images]
        views.counts, views.starts = counts, np.cumsum(counts) - counts
        corners = np.repeat(self.starts[images] - views.starts, counts) + np.arange(counts.sum())
        spare = np.full(_SPARE, self.packed_corners.shape[1] - 1)
        views.packed_corners = self.packed_corners.take(np.append(corners, spare), axis=1)
        if len(ids := self._offsets.ids):
            views._offsets = Offsets(ids[corners], self._offsets.offsets_m)
        return views

    def with_offsets(self, offsets: Floats, ids: Ints) -> "CameraViews":
        """With each corner's point moved by the row of `offsets` that its entry of `ids` names."""
        views = copy(self)
        if len(self._offsets.ids):
            views = views.with_points(self.points)
        ids, offsets = ints("ids", ids, len(self.pixels)), floats("offsets", offsets, None, 3)
        if not 0 <= ids.min() <= ids.max() < len(offsets):
            raise ValueError(f"ids must each name one of the {len(offsets)} rows of offsets")
        views._offsets = Offsets(ids, offsets)
        return views

    def with_points(self, points: ArrayLike) -> "CameraViews":
        """The same pixels, as images of other points on the board."""
        views = copy(self)
        views._offsets = NO_OFFSETS
        views.packed_corners = pack_corners(
            floats("points", points, len(self.pixels), 3), self.pixels
        )
        return views
