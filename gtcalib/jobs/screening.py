"""Images that contradict the gyroscope are stamped again or left out, before the solve."""

from dataclasses import replace

import numpy as np

from gtcalib_factors import ImuSamples
from gtcalib_factors.arrays import Ints

from ..alignment.gyro_match import match_gyro
from ..alignment.lost_frames import LostFrames, find_lost_frames, losses_before
from ..alignment.outlier_images import find_outliers
from ..alignment.time_search import GyroIntegral
from ..alignment.trajectory import RigMotion, Trajectory
from ..evidence import Notes
from ..findings import Finding, make_finding
from ..observations import Observations
from ..recording.frames import frame_stamps, nearest, typical_step_ns
from ..recording.streams import CameraStream, Streams

_FEW = 0.05  # With a larger share of outliers, milder ones that were not found may matter.
_MOST_TIMES = 5  # A message lists no more than this. Its values have all.


def _restamped(stream: CameraStream, posed_ns: Ints, lost: LostFrames) -> CameraStream:
    """Give each image the stamp of its own trigger, and leave out those for which it is unknown."""
    triggers_ns, stamp_ns = frame_stamps([stream.stamp_ns]), stream.stamp_ns
    period_ns = typical_step_ns(triggers_ns)
    before, certain = losses_before(stamp_ns, posed_ns[lost.certain], lost.before[lost.certain])
    due_ns = stamp_ns + np.round(before * period_ns).astype(np.int64)
    trigger_ns = triggers_ns[nearest(triggers_ns, due_ns)]
    return replace(
        stream,
        stamp_ns=np.where(np.abs(trigger_ns - due_ns) < period_ns / 4, trigger_ns, due_ns),
        wanted=stream.wanted & certain,
    )


def _lost_finding(index: int, lost: LostFrames, period_s: float) -> Finding:
    counts, time_s = np.diff(lost.before[lost.certain]), lost.match.path.time_s
    at_s = time_s[:-1][counts > 0] - time_s[0]
    return make_finding(
        "lost-frames",
        "warning",
        "{sensor}: its stamps run on evenly where images are missing: {lost} in all, "
        + ("first " if len(at_s) > _MOST_TIMES else "")
        + "at {first_at_s:.1f} s. Each loss leaves all later images one frame period, "
        "{period_ms:.1f} ms, early. They were stamped again, and the exported time offset is that "
        "before the first loss. Odometry will meet the same fault, so have the driver match images "
        "to triggers by their frame counter.",
        sensor=f"cam{index}",
        lost=lost.count,
        at_s=at_s,
        first_at_s=at_s[:_MOST_TIMES],
        period_ms=1e3 * period_s,
    )


def _outlier_finding(
    source: str, counts: dict[str, int], images: int, at_s: list[float]
) -> Finding:
    outliers = sum(counts.values())
    return make_finding(
        "outlier-images",
        "warning" if outliers > _FEW * images else "info",
        "{sensors}: in {outliers} of {images} images, the pose jumps away from what the "
        "neighbouring images and the gyroscope show. They were left out. Look at the images at "
        "{first_at_s:.2f} s, counted from the first frame.",
        source=source,
        sensors=list(counts),
        outliers=outliers,
        outliers_by_sensor=counts,
        images=images,
        first_at_s=np.unique(at_s)[:_MOST_TIMES],
    )


def screen_images(
    streams: Streams, seen: Observations, motion: RigMotion, imu: ImuSamples, notes: Notes
) -> Streams | None:
    """Return the streams with true stamps and without outliers, or None if they are so already."""
    with notes.timed("checks"):
        gyro, cameras = GyroIntegral(imu), list(streams.cameras)
        lag_s = float(motion.scores.lag_s[np.argmax(motion.scores.correlation)])
        counts, images, at_s = {}, 0, list[float]()
        for index, (stream, own) in enumerate(zip(streams.cameras, seen.cameras, strict=True)):
            posed = own.poses.images
            path = Trajectory(imu.seconds(own.stamp_ns[posed]), own.poses.T_world_cam)
            if not (match := match_gyro(path, gyro, lag_s + motion.ahead_s[index])):
                continue
            period_s = typical_step_ns(frame_stamps([stream.stamp_ns])) / 1e9
            if lost := find_lost_frames(match, gyro, period_s):
                notes.add([_lost_finding(index, lost, period_s)])
                cameras[index] = _restamped(stream, own.stamp_ns[posed], lost)
                match, posed = lost.match, posed[lost.certain]
            outliers = find_outliers(match, imu, own.views.points, own.views.images[posed, 1:])
            if outliers.any():
                is_outlier = np.isin(stream.stamp_ns, own.stamp_ns[posed[outliers]])
                cameras[index] = replace(cameras[index], wanted=cameras[index].wanted & ~is_outlier)
                counts[f"cam{index}"], images = int(outliers.sum()), images + len(own.stamp_ns)
                at_s += list(match.path.time_s[outliers] - motion.trajectory.time_s[0])
        if counts:
            notes.add([_outlier_finding(streams.name, counts, images, at_s)])
    return None if tuple(cameras) == streams.cameras else replace(streams, cameras=tuple(cameras))
