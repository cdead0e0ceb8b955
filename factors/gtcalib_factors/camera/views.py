"""The corners that one camera saw, laid out for the kernels."""

from copy import copy
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..arguments import check_flag, check_type, positive, whole_number
from ..arrays import Floats, Ints, as_floats, check_indices, check_rising, floats, frozen_ints, ints
from ..layout import layout, span
from .lens import Lens

# The rows of packed corners, and the columns of the table of images.
CORNER = layout(x=1, y=1, z=1, u=1, v=1)
IMAGE = layout(frame=1, start=1, end=1)

_POINT_ROWS, _PIXEL_ROWS = span(CORNER, "x", "z"), span(CORNER, "u", "v")
_SPARE = 8  # The kernels read whole SIMD vectors, and so up to this many corners past the last.


def pack_corners(points: Floats, pixels: ArrayLike) -> Floats:
    """Lay out corners with a row for each of x, y, z, u and v, so that loops vectorise."""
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
    """One camera's corner sigma and Huber bound. An infinite bound means no robust loss.

    The errors of real corners are correlated from one image to the next, and the pose absorbs a
    part of them, which the residuals then do not show. So the pose that an image measures can be
    given a sigma that is `pose_scale` times what `sigma_px` implies.

    With a rolling shutter, a corner's time follows from its detected row. The row's error is then
    on both sides of the equation, and biases the line delay. With `projected_rows`, the time
    follows from the row to which the corner projects.
    """

    sigma_px: float
    huber_px: float
    pose_scale: float = 1.0
    projected_rows: bool = False

    def __post_init__(self) -> None:
        positive("sigma_px", self.sigma_px)
        positive("huber_px", self.huber_px, may_be_infinite=True)
        positive("pose_scale", self.pose_scale)
        check_flag("projected_rows", self.projected_rows)


def _check_frames(name: str, frames: Ints) -> None:
    if not len(frames):
        raise ValueError(f"{name} is empty, but a camera needs corners")
    check_rising(name, frames, strictly=False)
    if frames[0] < 0:
        raise ValueError(f"{name} holds {frames[0]}, but frames count from 0")


class CameraViews:
    """One camera's corners: for each, its frame's index, its point on the board and its pixel.

    The corners must be sorted by frame. `frames` lists the frame of each image, and `counts` its
    number of corners. If the camera has timestamps of its own, `offset_s` is each image's timestamp
    minus its frame's. Once the time offsets are applied, the two must be within a few milliseconds.
    `height` is the number of rows in an image, which only a rolling shutter needs.
    """

    # The kernels index by these, so they are read-only, and only the methods can replace them.
    frames: Ints
    starts: Ints
    counts: Ints
    packed_corners: Floats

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
        _check_frames("frame", frame := ints("frame", frame, None))
        self.lens = lens
        self.middle_row = None if height is None else (whole_number("height", height, 1) - 1) / 2
        self.weights: CornerWeights | None = None  # None takes them from the settings.
        self._set_corners(pack_corners(floats("points", points, len(frame), 3), pixels))
        starts = np.append(0, np.flatnonzero(frame[1:] != frame[:-1]) + 1)
        self._set_indices(frames=frame[starts], starts=starts)
        self._set_indices(counts=np.diff(starts, append=len(frame)))
        self.offset_s = as_floats("offset_s", 0.0 * starts if offset_s is None else offset_s)

    def __setattr__(self, name: str, value: Any) -> None:
        if name in ("frames", "starts", "counts", "packed_corners"):
            raise AttributeError(f"{name} cannot be set; use in_frames, only or with_points")
        if name == "lens":
            check_type(name, value, Lens)
        elif name == "weights":
            check_type(name, value, CornerWeights, optional=True)
        elif name == "offset_s":
            value = floats(name, value, len(self.starts)).copy()
        super().__setattr__(name, value)

    def _set_indices(self, **arrays: Ints) -> None:
        vars(self).update({name: frozen_ints(name, array, None) for name, array in arrays.items()})

    def _set_corners(self, packed: Floats, offsets: Offsets = NO_OFFSETS) -> None:
        vars(self)["packed_corners"], self._offsets = packed, offsets

    @property
    def points(self) -> Floats:
        nominal, (ids, offsets_m) = self.packed_corners[_POINT_ROWS, :-_SPARE].T, self._offsets
        return nominal + offsets_m[ids] if len(ids) else nominal

    @property
    def pixels(self) -> Floats:
        return self.packed_corners[_PIXEL_ROWS, :-_SPARE].T

    @property
    def images(self) -> Ints:
        """A row for each image: its frame, its first corner, and the end of its corners."""
        return np.column_stack([self.frames, self.starts, self.starts + self.counts])

    def in_frames(self, frames: Ints, offset_s: Floats) -> "CameraViews":
        """Assign the same images to other frames, without a copy of the corners.

        `frames` must be sorted. Images may share a frame only if their `offset_s` rises, which
        shows that they were taken one after the other.
        """
        _check_frames("frames", frames := ints("frames", frames, len(self.starts)))
        views = copy(self)
        views._set_indices(frames=frames)
        views.offset_s = offset_s
        if (twice := (np.diff(frames) == 0) & (np.diff(views.offset_s) <= 0)).any():
            raise ValueError(
                f"frames holds {frames[twice.argmax()]} twice, and offset_s does not rise there; "
                "give each image a frame of its own"
            )
        return views

    def with_lens(self, lens: Lens) -> "CameraViews":
        """Return the same corners with another lens, without a copy of them."""
        views = copy(self)
        views.lens = lens
        return views

    def with_weights(self, weights: CornerWeights) -> "CameraViews":
        views = copy(self)
        views.weights = weights
        return views

    def only(self, images: Ints, frames: Ints) -> "CameraViews":
        """Keep the `images` with these rising indices, and assign them to `frames`."""
        if not len(images := ints("images", images, None)):
            raise ValueError("images is empty, but a camera needs corners")
        check_indices("images", images, len(self.starts), "images of this camera")
        check_rising("images", images)
        views, counts = copy(self), self.counts[images]
        views._set_indices(counts=counts, starts=np.cumsum(counts) - counts)
        corners = np.repeat(self.starts[images] - views.starts, counts) + np.arange(counts.sum())
        spare, (ids, offsets_m) = np.full(_SPARE, self.packed_corners.shape[1] - 1), self._offsets
        views._set_corners(
            self.packed_corners.take(np.append(corners, spare), axis=1),
            Offsets(ids[corners], offsets_m) if len(ids) else NO_OFFSETS,
        )
        return views.in_frames(frames, self.offset_s[images])

    def with_offsets(self, offsets: Floats, ids: Ints) -> "CameraViews":
        """Move each corner's point by the row of `offsets` that its entry of `ids` names.

        `ids` is copied, unless it came from `frozen_ints`.
        """
        offsets = floats("offsets", offsets, None, 3).copy()
        ids = frozen_ints("ids", ids, len(self.pixels))
        check_indices("ids", ids, len(offsets), "rows of offsets")
        views = self.with_points(self.points) if len(self._offsets.ids) else copy(self)
        views._offsets = Offsets(ids, offsets)
        return views

    def with_points(self, points: ArrayLike) -> "CameraViews":
        """Return the same pixels as the images of other points on the board."""
        views = copy(self)
        views._set_corners(pack_corners(floats("points", points, len(self.pixels), 3), self.pixels))
        return views
