"""The stage `initialize`: from corners to measurements and a guess, with the checks on the way."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from gtcalib_factors import Estimate, ImuSamples, Measurements
from gtcalib_factors.arrays import Ints
from gtcalib_factors.workers import Workers

from ..alignment import imu_checks as imu_alignment
from ..alignment.clock_steps import find_step
from ..alignment.excitation import Excitation
from ..alignment.guess import initial_guess, with_further_imu
from ..alignment.time_search import score_lags
from ..alignment.trajectory import Survey, Trajectory, survey
from ..checks.cameras import check_lens_fit
from ..checks.relative_motion import check_stabilisation
from ..errors import CalibrationError, collecting, stopping_error, unless_failed
from ..findings import Finding
from ..frontends.board import intrinsics_checks as lenses
from ..frontends.board import layout_checks as board_checks
from ..frontends.board.corners import CameraCorners, sightings
from ..frontends.board.poses import BoardPoses, board_poses
from ..frontends.board.scene import BoardScene
from ..frontends.board.symmetry import numbered_alike
from ..intrinsics.fit import Bundle
from ..intrinsics.guess import posed, spread_images
from ..options import Options
from ..output.evidence import Evidence
from ..recording.frames import nearest
from ..recording.streams import CameraStream, Streams
from ..repair.remapping import Remap, WrongReadings
from ..rig.boards import AprilGrid, symmetries
from .detecting import Detected
from .inputs import Job
from .lenses import find_lenses
from .notes import Notes
from .optimizing import Guesses
from .splitting import split_at
from .time_offsets import choose_guess, plausible_lags

_MOST_STEPS = 3  # A clock that steps more often is not worth following.
_TOGETHER_NS = 20_000_000  # As Kalibr's --approx-sync.
_SAMPLE_IMAGES = 30  # Enough for a steady median of the corners' errors, and quick.
_PAPER_CORNER_SIGMA_PX = 1.0
_LEAST_CORNER_SIGMA_PX = 0.05  # Real corners are no better, and flawless ones would drown the IMU.
_RAYLEIGH_MEDIAN = np.sqrt(2 * np.log(2))  # The median length of an error in 2D, in sigmas.


@dataclass(frozen=True, eq=False)
class Initialized:
    job: Job  # With its cameras, and a corner sigma in its options.
    guesses: Guesses
    evidence: Evidence


def _overlaps(stamps: Sequence[Ints], index: int) -> list[int]:
    """The other cameras that saw the board when this one did."""
    own = stamps[index]
    apart_ns = [np.abs(other[nearest(other, own)] - own).min() for other in stamps]
    return [i for i, apart in enumerate(apart_ns) if i != index and apart <= _TOGETHER_NS]


def _with_cameras(job: Job, streams: Streams, evidence: Evidence) -> tuple[Job, Evidence]:
    """For a job with no camchain: lenses from the images, which the solve then refines."""
    with Notes(evidence) as notes:
        with notes.timed("initialize"):
            # Its findings on the corners are left out, for `_survey` makes them again.
            try:
                found, findings = find_lenses(
                    streams, job.options.models, job.options.resolution, job.board
                )
            except CalibrationError as error:
                raise stopping_error(error) from None
        notes.add(finding for finding in findings if finding.code == "lens-source")
        options = replace(job.options, models=tuple(e.camera.lens.model_name for e in found))
        notes.update(options=options)
        for index, entry in enumerate(found):
            views = entry.sightings.views
            bundle = posed(views, views.lens, spread_images(views, _SAMPLE_IMAGES))
            error_px = bundle.error_px if bundle else np.inf
            fit = check_lens_fit(
                f"cam{index}", entry.camera, views.pixels, error_px, entry.rough_px
            )
            notes.add(unless_failed(fit))
    stamps = [entry.sightings.stamp_ns for entry in found]
    cameras = (
        replace(entry.camera, other_keys={"cam_overlaps": _overlaps(stamps, index)})
        for index, entry in enumerate(found)
    )
    return replace(job, cameras=tuple(cameras), options=options), notes.evidence


def _check_camera(
    job: Job, index: int, stream: CameraStream, seen: CameraCorners
) -> tuple[CameraCorners, list[Finding]]:
    """Whether the board and the lens are as described. A lens to be refined may be replaced."""
    camera = job.cameras[index]
    with collecting() as findings:
        if isinstance(job.board, AprilGrid):
            tags = board_checks.whole_tags(stream)
            findings += unless_failed(board_checks.check_layout(tags, job.board))
        lenses.check_resolution(f"cam{index}", seen.views, camera)
        if not job.options.refine_intrinsics:
            findings += unless_failed(lenses.check_lens(index, seen.views, job.cameras))
        elif better := lenses.better_lens(seen.views, camera.lens):
            seen = replace(seen, views=seen.views.with_lens(better[1].lenses[0]))
    return seen, findings


def _checked_poses(cameras: Sequence[CameraCorners], threads: int | None) -> list[BoardPoses]:
    poses = list(Workers(threads).map(board_poses, [camera.views for camera in cameras]))
    for index, (camera, found) in enumerate(zip(cameras, poses, strict=True)):
        lenses.check_poses(f"cam{index}", camera.views, found)
    return poses


def _corner_sigma_px(
    cameras: Sequence[CameraCorners], poses: Sequence[BoardPoses], options: Options
) -> float:
    if not (options.rolling_shutter or options.refine_intrinsics):
        return _PAPER_CORNER_SIGMA_PX
    medians_px = []
    for camera, found in zip(cameras, poses, strict=True):
        some = slice(None, None, max(len(found.images) // _SAMPLE_IMAGES, 1))
        bundle = Bundle.of_one(
            camera.views, found.images[some], camera.views.lens, found.T_board_cam[some]
        )
        medians_px.append(bundle.error_px)
    return max(float(np.mean(medians_px) / _RAYLEIGH_MEDIAN), _LEAST_CORNER_SIGMA_PX)


def _survey(
    job: Job, streams: Streams, imu: ImuSamples, evidence: Evidence
) -> tuple[Survey, Job, Evidence]:
    """What one recording's cameras saw. The job gains a corner sigma, if it has none yet."""
    options, cameras = job.options, []
    with Notes(evidence) as notes:
        for index, (stream, camera) in enumerate(zip(streams.cameras, job.cameras, strict=True)):
            cameras.append(notes.take(sightings(f"cam{index}", stream, camera, job.board)))
            with notes.timed("checks"):
                cameras[index] = notes.take(_check_camera(job, index, stream, cameras[index]))
        with notes.timed("initialize"):
            poses = _checked_poses(cameras, options.threads)
            if len(turns := symmetries(job.board)) > 1:
                cameras, poses = numbered_alike(cameras, poses, imu, turns)
            if options.corner_sigma_px is None:
                sigma_px = _corner_sigma_px(cameras, poses, options)
                options = replace(options, corner_sigma_px=sigma_px)
                notes.update(options=options)
            own_clocks = options.per_camera_timeshift and options.estimate_timeshift
            seen = survey(cameras, poses, imu, own_clocks and Excitation.of([imu]).rank > 0)
        notes.update(lag_scores=(*evidence.lag_scores, seen.scores))
        notes.update(paths=(*evidence.paths, seen.path))
    return seen, replace(job, options=options), notes.evidence


def _with_further_imus(
    job: Job, streams: Streams, imus: Sequence[ImuSamples], seen: Survey, guess: Estimate
) -> Estimate:
    for stream, imu in zip(streams.imus[1:], imus[1:], strict=True):
        time_s = seen.path.time_s + guess.timeshift_s[0] + imu.seconds(imus[0].stamp_ns[:1])
        path = Trajectory(
            time_s, seen.path.T_world_sensor @ np.linalg.inv(guess.T_imu_cam[seen.lead])
        )
        scores = score_lags(path.rotations, imu)
        imu_alignment.check_correlation(stream.name, scores, BoardScene(job.board))
        lag_s = scores.candidates()[0]
        try:
            imu_alignment.check_alignment(
                stream.name, path, imu, lag_s, BoardScene(job.board), job.options.gravity_norm
            )
        except WrongReadings as wrong:
            raise CalibrationError(wrong.fault.finding(stream.name, None)) from None
        guess = with_further_imu(guess, path, imu, lag_s)
    return guess


def _checked_lags(
    job: Job, name: str, seen: Survey, imu: ImuSamples, notes: Notes
) -> tuple[list[float], list[Finding]]:
    """A unit that was found wrong earlier is reported here, as one with any fault of the axes."""
    fault = notes.evidence.units
    try:
        lags = plausible_lags(job, name, seen, imu)
    except (CalibrationError, WrongReadings) as error:
        # A camera that is steadied turns less than the gyroscope, which is not at fault for that.
        if steadied := check_stabilisation(seen.path, imu, seen.scores.candidates()[0], "error"):
            raise CalibrationError(steadied) from None
        if not isinstance(error, WrongReadings):
            raise
        fault = fault.then(error.fault) if fault else error.fault
    if fault:
        notes.update(units=None)
        raise CalibrationError(fault.finding(name, Remap.of(job.options)))
    return lags


def _candidates(
    job: Job, streams: Streams, imus: Sequence[ImuSamples], seen: Survey, evidence: Evidence
) -> tuple[list[Estimate], Evidence]:
    """A guess for each time offset that fits one recording."""
    with Notes(evidence) as notes:
        with notes.timed("checks"):
            lags = notes.take(_checked_lags(job, streams.imus[0].name, seen, imus[0], notes))
            chain = lenses.check_chain(seen, job.cameras, job.options.fix_camera_chain)
            notes.add(unless_failed(chain))
        with notes.timed("initialize"):
            guesses = [
                initial_guess(seen, imus[0], lag_s, job.cameras, job.prior, job.options)
                for lag_s in lags
            ]
            guesses = [_with_further_imus(job, streams, imus, seen, guess) for guess in guesses]
    return guesses, notes.evidence


def initialize(detected: Detected) -> Initialized:
    """Each recording's measurements, and a guess from which the solve will converge."""
    job, evidence = detected.job, detected.evidence
    guesses: list[tuple[Measurements, Estimate]] = []
    if not job.cameras:
        job, evidence = _with_cameras(job, detected.recordings[0], evidence)
    noises = [imu.noise for imu in job.imus if imu]
    waiting = list(zip(detected.recordings, detected.samples, strict=True))
    while waiting:
        (streams, imus), before = waiting.pop(0), evidence
        seen, job, evidence = _survey(job, streams, imus[0], evidence)
        if (
            job.options.estimate_timeshift
            and len(job.clock_steps) < _MOST_STEPS
            and (step := find_step(seen.path, seen.scores, imus[0]))
        ):
            job, sides = split_at(job, len(guesses), streams, imus[0], step)
            waiting[:0], evidence = [(side, imus) for side in sides], before
            continue
        candidates, evidence = _candidates(job, streams, imus, seen, evidence)
        measurements = Measurements(seen.frame_stamp_ns, seen.views, imus, noises)
        guess, evidence = choose_guess(job, streams.name, measurements, candidates, evidence)
        guesses.append((measurements, guess))
    return Initialized(job, tuple(guesses), evidence)
