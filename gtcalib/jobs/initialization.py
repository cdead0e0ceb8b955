"""From one recording's corners to its measurements and guesses, with the checks along the way."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from gtcalib_factors import Estimate, ImuSamples, Measurements
from gtcalib_factors.workers import Workers

from ..diagnosis import board as board_checks
from ..diagnosis import imu_alignment, lenses
from ..diagnosis.camera_chain import check_lens_fit
from ..errors import CalibrationError, Finding
from ..estimation.board_poses import BoardPoses, board_poses
from ..estimation.excitation import Excitation
from ..estimation.guess import initial_guess, with_further_imu
from ..estimation.lens_fit import Bundle
from ..estimation.lens_guess import posed, spread_images
from ..estimation.measurements import Sightings, sightings
from ..estimation.survey import Path, Survey, survey
from ..estimation.symmetry import resolve_by_gyroscope, resolve_over_time
from ..estimation.time_search import score_lags
from ..options import Options
from ..recording.streams import Streams
from ..rig.boards import AprilGrid, symmetries
from .lenses import find_lenses
from .preparation import Dossier


@dataclass(frozen=True, eq=False)
class Start:
    """One recording, with a guess for each time offset that fits."""

    measurements: Measurements
    guesses: list[Estimate]


def find_cameras(dossier: Dossier, streams: Streams) -> None:
    """For a job with no camchain: lenses from the images, which the solve then refines."""
    job = dossier.job
    with dossier.timed("initialize"):
        found = find_lenses(streams, job.options.models, job.options.resolution, job.board, [])
    for index, entry in enumerate(found):
        views = entry.sightings.views
        bundle = posed(views, views.lens, spread_images(views, 30))
        error_px = bundle.error_px if bundle else np.inf
        dossier.stop_at(
            list(
                check_lens_fit(f"cam{index}", entry.camera, views.pixels, error_px, entry.rough_px)
            )
        )
    dossier.job = replace(job, cameras=tuple(entry.camera for entry in found))


def _checked_sightings(dossier: Dossier, streams: Streams) -> list[Sightings]:
    job, cameras = dossier.job, []
    for index, (stream, camera) in enumerate(zip(streams.cameras, job.cameras, strict=True)):
        cameras.append(
            seen := sightings(f"cam{index}", stream, camera, job.board, dossier.findings)
        )
        with dossier.timed("checks"):
            if isinstance(job.board, AprilGrid):
                dossier.stop_at(
                    board_checks.check_layout(board_checks.whole_tags(stream), job.board)
                )
            lenses.check_resolution(f"cam{index}", seen.views, camera)
            if not job.options.refine_intrinsics:
                dossier.stop_at(lenses.check_lens(index, seen.views, job.cameras))
            elif better := lenses.better_lens(seen.views, camera.lens):
                seen.views.lens = better[1].lenses[0]
    return cameras


def _corner_sigma_px(
    cameras: Sequence[Sightings], poses: Sequence[BoardPoses], options: Options
) -> float:
    if not (options.rolling_shutter or options.refine_intrinsics):
        return 1.0
    medians_px = []
    for camera, found in zip(cameras, poses, strict=True):
        some = slice(None, None, max(len(found.images) // 30, 1))
        bundle = Bundle.of_one(
            camera.views, found.images[some], camera.views.lens, found.T_board_cam[some]
        )
        medians_px.append(bundle.error_px)
    return max(float(np.mean(medians_px) / np.sqrt(2 * np.log(2))), 0.05)  # Rayleigh's median.


def _lags(dossier: Dossier, name: str, seen: Survey, imu: ImuSamples) -> list[float]:
    job = dossier.job
    if Excitation.of([imu]).rank == 0:  # Nothing to search by. The solve starts from the prior.
        given = [camera.timeshift[0] for camera in job.prior.values() if camera.timeshift]
        return [given[0] if given and job.options.estimate_timeshift else 0.0]
    imu_alignment.check_correlation(name, seen.scores)
    lags, faults = [], []
    for lag_s in seen.scores.candidates():
        try:
            imu_alignment.check_alignment(
                name, seen.path, imu, lag_s, job.board, job.options.gravity_norm
            )
            lags.append(lag_s)
        except CalibrationError as fault:  # With regular motion, a wrong lag can look like one.
            faults.append(
                (seen.scores.correlation[np.searchsorted(seen.scores.lag_s, lag_s)], fault)
            )
    if not lags:
        raise max(faults, key=lambda pair: pair[0])[1]
    if faults:
        message = (
            f"{name}: the rotation is so regular that it fits {len(lags) + len(faults)} time "
            f"offsets. The accelerations rule out {len(faults)} of them. A less even rhythm "
            "avoids this."
        )
        dossier.findings.append(Finding("time-ambiguous", "info", message))
    if job.options.estimate_timeshift:
        return lags
    if abs(lags[0]) > 0.02:
        message = (
            f"{name}: the time offset is {lags[0]:.3f} s, but --no-time-calibration holds it at 0. "
            "Leave the flag out."
        )
        raise CalibrationError(Finding("timestamps", "error", message))
    return [0.0]


def _add_further_imus(
    dossier: Dossier, streams: Streams, imus: Sequence[ImuSamples], seen: Survey, guess: Estimate
) -> Estimate:
    job = dossier.job
    for stream, imu in zip(streams.imus[1:], imus[1:], strict=True):
        time_s = seen.path.time_s + guess.timeshift_s[0] + imu.seconds(imus[0].stamp_ns[:1])
        path = Path(time_s, seen.path.T_board @ np.linalg.inv(guess.T_imu_cam[seen.lead]))
        scores = score_lags(path.turns, imu)
        imu_alignment.check_correlation(stream.name, scores)
        lag_s = scores.candidates()[0]
        imu_alignment.check_alignment(
            stream.name, path, imu, lag_s, job.board, job.options.gravity_norm
        )
        guess = with_further_imu(guess, path, imu, lag_s)
    return guess


def initialize(dossier: Dossier, streams: Streams, imus: Sequence[ImuSamples]) -> Start:
    job, cameras = dossier.job, _checked_sightings(dossier, streams)
    options, name = job.options, streams.imus[0].name
    with dossier.timed("initialize"):
        poses = list(
            Workers(options.threads).map(board_poses, [camera.views for camera in cameras])
        )
        for index, (camera, found) in enumerate(zip(cameras, poses, strict=True)):
            lenses.check_poses(f"cam{index}", camera.views, found)
        if len(turns := symmetries(job.board)) > 1:
            for camera, found in zip(cameras, poses, strict=True):
                resolve_over_time(camera, found, turns)
            resolve_by_gyroscope(cameras, poses, imus[0], turns)
        if options.corner_sigma_px is None:
            options = replace(options, corner_sigma_px=_corner_sigma_px(cameras, poses, options))
            dossier.job = replace(job, options=options)
        own_clocks = options.per_camera_timeshift and options.estimate_timeshift
        seen = survey(cameras, poses, imus[0], own_clocks and Excitation.of(imus[:1]).rank > 0)
    dossier.scores.append(seen.scores)
    with dossier.timed("checks"):
        lags = _lags(dossier, name, seen, imus[0])
        dossier.stop_at(lenses.check_chain(seen, job.cameras, options.fix_camera_chain))
    with dossier.timed("initialize"):
        guesses = [
            initial_guess(seen, imus[0], lag, job.cameras, job.prior, options) for lag in lags
        ]
        guesses = [_add_further_imus(dossier, streams, imus, seen, guess) for guess in guesses]
    noises = [imu.noise for imu in job.imus if imu]
    return Start(Measurements(seen.frame_stamp_ns, seen.views, imus, noises), guesses)
