"""The stage `initialize`: from the frontends' observations to measurements and an initial guess."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from gtcalib_factors import Estimate, ImuSamples, Measurements, Settings
from gtcalib_factors.variables import TIMESHIFT

from ..alignment.camera_chain import check_chain, guess_without_imu
from ..alignment.clock_steps import find_step
from ..alignment.excitation import Excitation
from ..alignment.guess import initial_guess, with_further_imu
from ..alignment.imu_checks import check_correlation, suspect_alignment
from ..alignment.time_search import score_lags
from ..alignment.trajectory import RigMotion, Trajectory, rig_motion
from ..errors import unless_failed
from ..evidence import Notes
from ..intrinsics.fit import SAMPLE_IMAGES, LensFit
from ..observations import (
    CameraObservations,
    CameraPoses,
    FoundIntrinsics,
    Observations,
    overlapping,
)
from ..plan import Plan
from ..recording.streams import Streams
from ..solving.problem import Guesses
from .extracting import Extracted
from .job import Job
from .screening import screen_images
from .splitting import split_at
from .time_offsets import choose_guess, plausible_lags, propose

_MOST_STEPS = 3  # A clock that steps more often is not worth following.
_LEAST_CORNER_SIGMA_PX = 0.05  # Real corners are no better. Perfect ones would outweigh the IMU.
_RAYLEIGH_MEDIAN = np.sqrt(2 * np.log(2))  # The median length of an error in 2D, in sigmas.


@dataclass(frozen=True, eq=False)
class Initialized:
    job: Job  # With its cameras.
    guesses: Guesses
    found: Sequence[FoundIntrinsics] = ()  # For a job without an IMU.


def _observe(
    job: Job, streams: Streams, imu: ImuSamples | None, notes: Notes
) -> tuple[Job, Observations]:
    """Gather all frontends' observations of one recording. A job without cameras gains them."""
    first, *others = (own.observe(streams, job.cameras, imu, notes) for own in job.frontends)
    seen = replace(first, others=[source for own in (first, *others) for source in own.others])
    if job.cameras:
        return job, seen
    plan = notes.evidence.plan
    notes.update(plan=plan.revised(lens_models=tuple(f.camera.lens.model_name for f in seen.found)))
    cameras = (
        replace(
            own.camera,
            other_keys={"cam_overlaps": overlapping(seen.cameras, i, plan.setup.together_s)},
        )
        for i, own in enumerate(seen.found)
    )
    return replace(job, cameras=tuple(cameras)), seen


def _first_corner_sigma_px(cameras: Sequence[CameraObservations], plan: Plan) -> float:
    if not plan.starts_from_measured_corner_noise:
        return Settings.corner_sigma_px
    medians_px = []
    for camera in cameras:
        poses, some = (
            camera.poses,
            slice(None, None, max(len(camera.poses.images) // SAMPLE_IMAGES, 1)),
        )
        sample = CameraPoses(poses.images[some], poses.T_world_cam[some])
        medians_px.append(LensFit.at(camera.views, sample, camera.views.lens).error_px)
    return max(float(np.mean(medians_px) / _RAYLEIGH_MEDIAN), _LEAST_CORNER_SIGMA_PX)


def _rig_motion(seen: Observations, imu: ImuSamples, notes: Notes) -> RigMotion:
    """Merge the cameras' poses. The plan gains a corner sigma, if it has none yet."""
    with notes.timed("initialize"):
        if (plan := notes.evidence.plan).options.corner_sigma_px is None:
            notes.update(
                plan=plan.revised(corner_sigma_px=_first_corner_sigma_px(seen.cameras, plan))
            )
        own_clocks = not (TIMESHIFT.is_shared(plan.settings) or plan.fixes(TIMESHIFT))
        return rig_motion(seen.cameras, imu, own_clocks and Excitation.of([imu]).rank > 0)


def _with_further_imus(
    job: Job,
    streams: Streams,
    imus: Sequence[ImuSamples],
    motion: RigMotion,
    guess: Estimate,
    notes: Notes,
) -> Estimate:
    lead = motion.trajectory
    for index, (stream, imu) in list(enumerate(zip(streams.imus, imus, strict=True)))[1:]:
        time_s = lead.time_s + guess.timeshift_s[0] + imu.seconds(imus[0].stamp_ns[:1])
        first = Trajectory(
            time_s, lead.T_world_sensor @ np.linalg.inv(guess.T_imu_cam[motion.lead])
        )
        scores = score_lags(first.rotations, imu)
        check_correlation(stream.name, scores, job.scene)
        lag_s = scores.candidates()[0]
        gravity = job.options.gravity_norm
        suspicion = suspect_alignment(stream.name, first, imu, lag_s, job.scene, gravity)
        propose(suspicion, job, stream.name, index, notes)
        guess = with_further_imu(guess, first, imu, lag_s)
    return guess


def _candidates(
    job: Job, streams: Streams, imus: Sequence[ImuSamples], motion: RigMotion, notes: Notes
) -> list[Estimate]:
    """Return a guess for each time offset that fits one recording."""
    evidence, options = notes.evidence, job.options
    notes.update(lag_scores=(*evidence.lag_scores, motion.scores))
    notes.update(trajectories=(*evidence.trajectories, motion.trajectory))
    with notes.timed("checks"):
        lags = plausible_lags(job, streams.imus[0].name, motion, imus[0], notes)
        notes.add(unless_failed(check_chain(motion, job.cameras, options.fix_camera_chain)))
    with notes.timed("initialize"):
        guesses = [initial_guess(motion, imus[0], s, job.cameras, job.prior, options) for s in lags]
        return [_with_further_imus(job, streams, imus, motion, guess, notes) for guess in guesses]


def initialize(extracted: Extracted) -> Initialized:
    """Return each recording's measurements, and a guess from which the solve will converge."""
    job, guesses = extracted.job, list[tuple[Measurements, Estimate]]()
    noises = [imu.noise for imu in job.imus if imu]
    waiting = [(*pair, True) for pair in zip(extracted.recordings, extracted.samples, strict=True)]
    with Notes(job.evidence) as notes:
        while waiting:
            (streams, imus, is_new), before = waiting.pop(0), notes.evidence
            job, seen = _observe(job, streams, imus[0] if imus else None, notes)
            if not imus:
                only = guess_without_imu(seen, job.scene, job.plan.setup.together_s)
                return Initialized(replace(job, evidence=notes.evidence), [only], seen.found)
            if not is_new:  # It was observed before it was screened or split, to the same effect.
                notes.update(findings=before.findings, hypotheses=before.hypotheses)
            motion = _rig_motion(seen, imus[0], notes)
            if is_new and (screened := screen_images(streams, seen, motion, imus[0], notes)):
                waiting.insert(0, (screened, imus, False))
                continue
            may_step = not job.plan.fixes(TIMESHIFT) and len(job.clock_steps) < _MOST_STEPS
            if may_step and (step := find_step(motion.trajectory, motion.scores, imus[0])):
                job, sides = split_at(job, len(guesses), streams, imus[0], step)
                waiting[:0] = [(side, imus, False) for side in sides]
                continue
            candidates = _candidates(job, streams, imus, motion, notes)
            measurements = Measurements(
                motion.frame_stamp_ns, motion.views, imus, noises, seen.others
            )
            guesses.append(
                (measurements, choose_guess(job, streams.name, measurements, candidates, notes))
            )
    return Initialized(replace(job, evidence=notes.evidence), tuple(guesses))
