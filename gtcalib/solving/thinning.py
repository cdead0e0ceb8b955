"""A recording with fewer frames, on which the refinement's first rounds are quick."""

from dataclasses import dataclass, replace

import numpy as np

from gtcalib_factors import Estimate, Measurements, geometry
from gtcalib_factors.arrays import Floats, Ints
from gtcalib_factors.terms import Model

_PERIOD_S = 0.2  # At 5 Hz the paper's result is within a fraction of a millimetre of that at 20 Hz.
_LEAST_IMAGES = 150  # Of a camera. Each point must be observed about this often.
# Longer intervals meet more of an IMU's gaps. If under this share is left, no frame is dropped.
_LEAST_COVERED = 0.7


def _first_of_each_period(time_s: Floats) -> Ints:
    period_s = min(_PERIOD_S, np.ptp(time_s) / _LEAST_IMAGES) + 1e-9
    return np.unique(time_s // period_s, return_index=True)[1]


@dataclass(frozen=True, eq=False)
class Thinned:
    """The measurements in some of a recording's frames, and the indices of those `frames`."""

    measurements: Measurements
    frames: Ints

    @classmethod
    def of(cls, model: Model) -> "Thinned":
        whole, time_s = model.measurements, model.time_s
        images = [_first_of_each_period(time_s[views.frames]) for views in whole.cameras]
        own = [views.frames[some] for views, some in zip(whole.cameras, images, strict=True)]
        frames = np.unique(np.concatenate(own))
        linked = np.zeros(len(time_s))  # How many intervals up to each frame every IMU covers.
        for imu in model.imus:
            linked[imu.first_frames + 1] += 1
        covered = np.diff(np.cumsum(linked == len(model.imus))[frames]) == np.diff(frames)
        if len(frames) == len(time_s) or not covered.mean() >= _LEAST_COVERED:
            return cls(whole, np.arange(len(time_s)))
        cameras = [
            views.only(some, np.searchsorted(frames, kept))
            for views, some, kept in zip(whole.cameras, images, own, strict=True)
        ]
        return cls(
            replace(whole, frame_stamp_ns=whole.frame_stamp_ns[frames], cameras=cameras), frames
        )

    def part_of(self, whole: Estimate) -> Estimate:
        tracks = whole.bias_tracks
        return replace(
            whole,
            T_board_imu=whole.T_board_imu[self.frames],
            velocity=whole.velocity[self.frames],
            bias_tracks=None if tracks is None else tracks[:, self.frames],
        )

    def spread_over(self, whole: Model, refined: Model) -> Estimate:
        """Extend the `refined` estimate to all frames, by interpolating its states' changes."""
        before, after = whole.start, refined.start
        frames, used = self.frames[refined.used], refined.used

        def spread(values: Floats) -> Floats:
            known_s = whole.time_s[frames]
            return np.column_stack([np.interp(whole.time_s, known_s, v) for v in values.T])

        change = geometry.inverse(before.T_board_imu[frames]) @ after.T_board_imu[used]
        rotation, move = spread(geometry.log(change[:, :3, :3])), spread(change[:, :3, 3])
        tracks = after.bias_tracks
        return replace(
            after,
            T_board_imu=before.T_board_imu @ geometry.transform(geometry.exp(rotation), move),
            velocity=before.velocity + spread(after.velocity[used] - before.velocity[frames]),
            bias_tracks=None if tracks is None else np.array([spread(t[used]) for t in tracks]),
        )
