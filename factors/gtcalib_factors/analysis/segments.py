"""How far segments of the recordings disagree, each by one Gauss-Newton step from the solution."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from ..arrays import Floats
from .linear import Linearization, Weights

_COUNT = 6  # Fewer would give too rough a variance, and errors would last across shorter segments.
_PARTS = 3
# A variance from six samples is uncertain. By Student's t, this factor makes 2 sigma cover 95%.
SMALL_SAMPLE_FACTOR = (2.65 / 2) ** 2
# Each part keeps this share of the whole recording's information. It outweighs the rounding errors,
# which are all that a part has on a variable that it does not determine.
_TRACE = 1e-4


class Segments:
    """The normal equations of six consecutive segments of the recordings.

    With several recordings, segment k is made of the k-th sixth of each.
    """

    def __init__(self, linear: Linearization, weights: Weights) -> None:
        self._frames = [np.array_split(np.flatnonzero(m.used), _COUNT) for m in linear.models]
        self._models, self._added = linear.models, linear.added_normal()
        by_recording = []
        for index, segments in enumerate(self._frames):
            ends = np.cumsum([len(frames) for frames in segments])[:-1]
            used = np.append(np.concatenate(segments), len(linear.models[index].used))
            by_recording.append(linear.segment_normals(index, used[ends].tolist(), weights))
        self._normals = [first.plus(rest) for first, *rest in zip(*by_recording, strict=True)]
        self.whole = self._added.plus(self._normals)

    def thirds(self) -> Iterator[tuple[Floats, Floats, Floats]]:
        """Solve each third of the frames alone.

        Yields its step minus the step of all frames, its covariance, and its angular velocities.
        """
        size = _COUNT // _PARTS
        for own in (slice(first, first + size) for first in range(0, _COUNT, size)):
            normal = self._added.plus(self._normals[own]).plus([self.whole], _TRACE)
            rates = [
                model.rates[np.concatenate(frames[own])]
                for model, frames in zip(self._models, self._frames, strict=True)
            ]
            yield normal.step - self.whole.step, normal.covariance, np.vstack(rates)

    @cached_property
    def jackknife(self) -> Floats:
        """A matrix J for which J J' is the jackknife's estimate of the solution's covariance.

        Each column says how far the solution moves when one segment is left out.
        """
        whole = self.whole.plus([self.whole], _TRACE)
        moves = [whole.plus([one], -1).step - whole.step for one in self._normals]
        return np.transpose(moves) * np.sqrt((_COUNT - 1) / _COUNT)
