"""All cameras' lenses and baselines, from the frames that they took together."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from gtcalib_factors import Lens, geometry
from gtcalib_factors.analysis import corner_sigma_px
from gtcalib_factors.arrays import Floats, Ints
from gtcalib_factors.terms import pack_states
from gtcalib_factors.workers import Workers

from ..alignment.trajectory import Track
from ..errors import failure
from ..frontends.board.corners import CameraCorners, into_frames
from ..frontends.board.poses import board_poses
from ..frontends.board.symmetry import renumbered, resolve_against
from ..intrinsics.fit import SHAPE_PLACE, Bundle, Seen, adjust
from ..recording.frames import typical_step_ns
from ..uncertainty.propagation import inverse_pose_map, sigmas

_MAX_STEPS = 200  # Generous, for a lens whose parameters trade off against each other creeps.
# The board's prior is weighed by the start's errors, which the bend is part of. If they fall by
# more than this factor, the fit is done again.
_STALE_NOISE = 2.0
_LEAST_NOISE_PX = (
    0.01  # Under any detector's. Without noise, the board's prior would have no weight.
)


@dataclass(frozen=True, eq=False)
class ChainFit:
    bundle: Bundle
    stamp_ns: np.ndarray
    converged: bool
    errors_px: Sequence[Floats]
    corner_sigma_px: float
    covariance: Floats

    @property
    def board_covariance(self) -> Floats:
        """Of the parameters of the bundle's board, if it has one."""
        return self.covariance[SHAPE_PLACE, SHAPE_PLACE]


def guess_chain(
    cameras: Sequence[CameraCorners],
    lenses: Sequence[Lens],
    symmetries: Floats,
    together_s: float,
    workers: Workers,
) -> tuple[Bundle, Ints]:
    """A start for `fit_chain`, and its frames' stamps. Images within `together_s` are one frame."""
    periods_ns = [typical_step_ns(camera.stamp_ns) for camera in cameras]
    stamp_ns, views = into_frames(
        cameras, np.zeros(len(cameras)), int(min(together_s * 1e9, 0.45 * min(periods_ns)))
    )
    poses = list(workers.map(lambda i: board_poses(views[i], lenses[i]), range(len(views))))
    track, placed = Track(len(stamp_ns)), {0: np.eye(4)}
    track.add(views[0], poses[0], placed[0])
    for index in [*range(1, len(views))] * len(views):
        frames = views[index].frames[poses[index].images]
        common = track.known[frames]
        if index in placed or common.sum() < 3:
            continue
        turns = np.tile(np.eye(4), (len(frames), 1, 1))
        turns[common] = resolve_against(
            track.T[frames[common]], poses[index].T_board_cam[common], symmetries
        )
        views[index], poses[index] = renumbered(views[index], poses[index], turns)
        placed[index] = np.asarray(track.place(views[index], poses[index]))
        track.add(views[index], poses[index], placed[index])
    if lost := [f"cam{index}" for index in range(len(views)) if index not in placed]:
        raise failure(
            "no-overlap",
            f"{' and '.join(lost)}: never saw the board together with the others, within "
            f"{1e3 * together_s:g} ms. Hold it in the common view, or raise --approx-sync. Cameras "
            "with no common view can be placed with an IMU: `gtcalib calibrate --models`.",
        )
    number = np.cumsum(track.known) - 1
    seen = [
        Seen(v, p.images, number[v.frames[p.images]]) for v, p in zip(views, poses, strict=True)
    ]
    states = pack_states(track.T[track.known], np.zeros((track.known.sum(), 3)))
    start = Bundle(seen, lenses, [placed[i] for i in range(len(views))], states)
    return start, stamp_ns[track.known]


def _noise_px(errors_px: Sequence[Floats], frames: int) -> float:
    norms_px = np.linalg.norm(np.vstack(errors_px), axis=1)
    return max(corner_sigma_px(norms_px, 2 * frames, 1.0), _LEAST_NOISE_PX)


def fit_chain(start: Bundle, stamp_ns: Ints, workers: Workers) -> ChainFit:
    """Adjust all lenses, baselines and poses together, and the board's shape if `start` has one."""
    if start.board:
        start = replace(start, corner_sigma_px=_noise_px(start.errors_px(), len(stamp_ns)))
    bundle, converged = adjust(start, _MAX_STEPS, True, workers)
    errors_px = bundle.errors_px()
    sigma_px = _noise_px(errors_px, len(stamp_ns))
    if bundle.board and bundle.corner_sigma_px > _STALE_NOISE * sigma_px:
        return fit_chain(bundle, stamp_ns, workers)
    bundle = replace(bundle, corner_sigma_px=sigma_px)
    covariance = sigma_px**2 * bundle.normal(bundle.reduce(workers)).covariance
    return ChainFit(bundle, stamp_ns, converged, errors_px, sigma_px, covariance)


def baseline(fit: ChainFit, index: int) -> tuple[Floats, Floats]:
    """T_cn_cnm1, and the sigmas of its rotation (rad) and translation (m) in the camera's frame."""
    (earlier, _), (own, _) = fit.bundle.places()[index - 1 : index + 1]
    T = geometry.inverse(fit.bundle.T_cam0_cam[index]) @ fit.bundle.T_cam0_cam[index - 1]
    mapping = np.zeros((6, len(fit.covariance)))
    mapping[:, own] = inverse_pose_map(T)
    if index > 1:
        mapping[:, earlier] = np.kron(np.eye(2), T[:3, :3])
    return T, sigmas(mapping, fit.covariance)
