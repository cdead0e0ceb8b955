"""How far stretches of the recordings disagree, each by one Gauss-Newton step from the solution."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from gtcalib_factors.analysis import Linearization, Weights
from gtcalib_factors.arrays import Floats

from ..alignment.excitation import Excitation

PARTS = 3  # That are each solved alone, for the report.
_COUNT = 6  # Fewer would give too rough a variance, and errors would last across shorter ones.
# A variance from so few is rough. By Student's t, it takes this factor for 2 sigma to cover 95%.
FEW_STRETCHES = (2.65 / 2) ** 2
# The share of the whole that each part keeps. Of a variable that a part says nothing of, it has
# only rounding errors, which this drowns.
_TRACE = 1e-4
_UNKNOWN = 1e12  # The variance of what a part cannot determine.


class Stretches:
    """Stretch k of several recordings is the k-th of each."""

    def __init__(self, linear: Linearization, weights: Weights) -> None:
        self._frames = [np.array_split(np.flatnonzero(m.used), _COUNT) for m in linear.models]
        self._models, self._added = linear.models, linear.added_normal()
        by_recording = []
        for index, stretches in enumerate(self._frames):
            ends = np.cumsum([len(frames) for frames in stretches])[:-1]
            used = np.append(np.concatenate(stretches), len(linear.models[index].used))
            by_recording.append(linear.stretch_normals(index, used[ends].tolist(), weights))
        self._normals = [first.plus(rest) for first, *rest in zip(*by_recording, strict=True)]
        self.whole = self._added.plus(self._normals)

    def thirds(self) -> Iterator[tuple[Floats, Floats]]:
        """Each one's step minus that of all frames, and its covariance."""
        size = _COUNT // PARTS
        for own in (slice(first, first + size) for first in range(0, _COUNT, size)):
            normal = self._added.plus(self._normals[own]).plus([self.whole], _TRACE)
            rates = [
                m.rates[np.concatenate(f[own])]
                for m, f in zip(self._models, self._frames, strict=True)
            ]
            # With turns about one axis, noise passes for information, and the sigmas mean nothing.
            known = Excitation.of_rates(np.vstack(rates)).rank >= 2
            unknown = _UNKNOWN * np.eye(len(normal.gradient))
            yield normal.step - self.whole.step, normal.covariance if known else unknown

    @cached_property
    def jackknife(self) -> Floats:
        """Columns whose squares add up to the solution's covariance, as the stretches show it.

        Each is how far the solution moves without one stretch (Quenouille and Tukey's jackknife).
        """
        whole = self.whole.plus([self.whole], _TRACE)
        moves = [whole.plus([one], -1).step - whole.step for one in self._normals]
        return np.transpose(moves) * np.sqrt((_COUNT - 1) / _COUNT)
