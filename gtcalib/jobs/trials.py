"""Testing each suspected cause, by running the pipeline again with its remedy.

A sound run has nothing to test, so it pays only for keeping a copy of its corners.
"""

import logging
import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from ..checks.causes import DISTORTING, symptoms_among
from ..checks.explanation import confirmed_without_remedy, explained, unexplained
from ..errors import InputError
from ..evidence import Evidence
from ..findings import Finding
from ..frontends import selection
from ..hypotheses import Hypothesis, Remedy
from ..output.conclusion import Conclusion
from ..plan import make_plan
from ..recording.streams import CameraStream, Streams
from .extracting import Extracted
from .job import Job

if TYPE_CHECKING:
    from ..result import Calibration

log = logging.getLogger(__name__)

Run = Callable[[Job], Conclusion]

# A longer recording is thinned to this many segments of consecutive images, in which the checks
# that compare neighbouring images still work.
_SEGMENTS, _SEGMENT_IMAGES = 10, 160
_MOST_CAUSES = 3  # Each further cause takes another round of trials.
# Two fits are alike unless the product of their sensors' residuals differs by this factor. Leaving
# out a different set of outliers changes it by a few percent.
_CLEARLY_BETTER = 1.2
# With 50 times a consumer IMU's noise density, as from vibration, any scale or axes would pass.
_SWAMPED_ACCELEROMETER = 0.1
_GROSSLY_BETTER = 100.0  # No wrong remedy has come near this factor.


def _thinned(streams: Streams) -> Streams:
    most = max(streams.cameras, key=lambda camera: np.count_nonzero(camera.wanted))
    stamp_ns = np.sort(most.stamp_ns[most.wanted])
    if len(stamp_ns) <= _SEGMENTS * _SEGMENT_IMAGES:
        return streams
    first = np.linspace(0, len(stamp_ns) - _SEGMENT_IMAGES, _SEGMENTS).astype(int)
    edges_ns = np.column_stack([stamp_ns[first], stamp_ns[first + _SEGMENT_IMAGES - 1] + 1]).ravel()

    def in_segments(camera: CameraStream) -> CameraStream:
        kept = np.searchsorted(edges_ns, camera.stamp_ns, "right") % 2 == 1
        corners = camera.corners and camera.corners.take(np.flatnonzero(kept[camera.corners.image]))
        return replace(camera, corners=corners)

    return replace(streams, cameras=tuple(map(in_segments, streams.cameras)))


def copy_for_trials(extracted: Extracted) -> Job:
    """Return a job that starts from the extracted corners, of which a long recording keeps some."""
    return replace(extracted.job, recordings=tuple(map(_thinned, extracted.recordings)))


def _with_remedy(job: Job, remedy: Remedy) -> Job:
    """Return the job that the user would start after following the advice."""
    recordings = tuple(remedy.streams(replace(own, findings=())) for own in job.recordings)
    cameras = job.cameras if remedy.cameras is None else remedy.cameras
    options, setup = replace(job.plan.given, **remedy.options), job.plan.setup
    if job.cameras and not cameras:
        setup = replace(setup, lens_models=options.models * setup.cameras)
        options = replace(options, resolution=job.cameras[0].resolution)
    frontends = job.frontends
    if remedy.target is not None:
        frontends = (*selection.frontends_for(remedy.target), *frontends[1:])
    evidence = Evidence(plan=make_plan(options, setup), streams=recordings[0])
    return replace(
        job, recordings=recordings, cameras=cameras, frontends=frontends, evidence=evidence
    )


def _has_worked(remedy: Remedy, result: "Calibration") -> bool:
    """Rule out the ways in which a wrong remedy can leave a fit without symptoms."""
    if any(imu.accelerometer_noise_density > _SWAMPED_ACCELEROMETER for imu in result.imus):
        return False
    if remedy.most_timeshift_sigma_s is None:
        return True
    sigma_s = max(camera.sigma.timeshift_s for camera in result.cameras)
    has_step = any(finding.code == "clock-step" for finding in result.findings)
    return sigma_s <= remedy.most_timeshift_sigma_s and not has_step


@dataclass(frozen=True, eq=False)
class _Trial:
    """What a run ended with. The solution is not kept, since it is large."""

    job: Job
    causes: tuple[Hypothesis, ...]  # Those whose remedies were applied, in that order.
    findings: tuple[Finding, ...]
    hypotheses: tuple[Hypothesis, ...]
    # These three are for a run that stopped without a solution, unless `of` measures them.
    symptoms: int = 1  # The findings of a bad fit.
    suspects: float = math.inf  # The causes that the solution bears out, and implausible values.
    misfit: float = math.inf  # The product of the typical residuals of corners and IMU sensors.

    @classmethod
    def of(cls, job: Job, causes: tuple[Hypothesis, ...], conclusion: Conclusion) -> "_Trial":
        evidence, result = conclusion.evidence, conclusion.calibration
        if result is None:
            return cls(job, causes, evidence.findings, evidence.hypotheses)
        # A large sigma alone is no bad fit. Sound recordings with a poor lens model have one too.
        symptoms = [f for f in symptoms_among(evidence.findings) if "sigmas" not in f.values]
        has_failed = any(not _has_worked(own.remedy, result) for own in causes if own.remedy)
        misfit = np.mean([camera.corner_sigma_px for camera in result.cameras]) * math.prod(
            imu.gyroscope_noise_density * imu.accelerometer_noise_density for imu in result.imus
        )
        suspects = {own.summary for own in evidence.supported_hypotheses}
        implausible = sum("implausible" in own.values for own in symptoms)
        measured = len(symptoms) + has_failed, len(suspects) + implausible, float(misfit)
        return cls(job, causes, evidence.findings, evidence.hypotheses, *measured)

    @property
    def doubts(self) -> float:
        return self.symptoms + self.suspects

    def fits_better_than(self, other: "_Trial") -> bool:
        return _CLEARLY_BETTER * self.misfit < other.misfit

    def improves_on(self, other: "_Trial") -> bool:
        """Whether the residuals are smaller, or a fault that the refinement had absorbed is gone.

        Fewer symptoms are no proof, since any change can take one just below its limit. Nor are
        fewer suspects while a known fault distorts the fit, since that can raise a mild one.
        """
        if self.fits_better_than(other):
            return True
        is_distorted = self.causes[-1].finding.severity != "error" and any(
            own.code in DISTORTING and own.severity != "info" for own in self.findings
        )
        return (
            self.suspects < other.suspects and self.symptoms <= other.symptoms and not is_distorted
        )


def _try_each(start: _Trial, run: Run) -> list[_Trial]:
    """Try each cause that `start` suspects. Of a cause's remedies, only the best trial is kept."""
    best: dict[str, _Trial] = {}
    applied = {cause.summary for cause in start.causes}
    for own in start.hypotheses:
        earlier = best.get(own.summary)
        if not own.remedy or own.summary in applied or (earlier and not earlier.doubts):
            continue
        try:
            job = _with_remedy(start.job, own.remedy)
            trial = _Trial.of(job, (*start.causes, own), run(job))
        except InputError:  # The command line would refuse this advice too.
            continue
        log.debug(
            "Trial of %s: %g doubts, misfit %.3g.",
            own.summary,
            trial.doubts,
            trial.misfit / start.misfit,
        )
        if not earlier or (trial.doubts, trial.misfit) < (earlier.doubts, earlier.misfit):
            best[own.summary] = trial
        # The rest was read from a fit that this fault had spoiled, and is slow to refute.
        if not trial.doubts and _GROSSLY_BETTER * trial.misfit < start.misfit < math.inf:
            break
    return list(best.values())


def _sound_trials(trials: Sequence[_Trial], start: _Trial) -> list[_Trial]:
    """Return the trials whose fit has become sound, and is not clearly worse than another's."""
    sound = [trial for trial in trials if not trial.doubts and trial.improves_on(start)]
    return [own for own in sound if not any(other.fits_better_than(own) for other in sound)]


def _without_needless_causes(sound: _Trial, original: _Trial, run: Run) -> _Trial:
    """Drop each remedy that helped only while a later one's fault still spoiled the fit."""
    for cause in sound.causes[:-1]:
        others, job = tuple(own for own in sound.causes if own is not cause), original.job
        for own in others:
            job = _with_remedy(job, own.remedy or Remedy())
        if not (trial := _Trial.of(job, others, run(job))).doubts:
            sound = trial
    return sound


def _search(original: _Trial, run: Run) -> tuple[_Trial | None, list[Hypothesis]]:
    """Look for the fewest remedies that make the fit sound. Returns that trial, if it has no rival.

    Otherwise it returns the causes that remain possible, which are those whose remedies helped and
    those that have no remedy.
    """
    start, possible = original, list[Hypothesis]()
    for _ in range(_MOST_CAUSES):
        trials = _try_each(start, run)
        if len(sound := _sound_trials(trials, start)) == 1:
            return _without_needless_causes(sound[0], original, run), []
        if sound:
            return None, [cause for trial in sound for cause in trial.causes]
        helpful = [trial for trial in trials if trial.improves_on(start)]
        helpful.sort(key=lambda trial: trial.misfit)
        possible += [trial.causes[-1] for trial in helpful]
        if not helpful:
            break
        start = helpful[0]
    return None, [*possible, *(own for own in start.hypotheses if not own.remedy)]


def with_tested_causes(conclusion: Conclusion, copy: Job, run: Run) -> Conclusion:
    """Test the run's hypotheses on `copy`, and state only the causes that pass.

    `run` takes a job through the pipeline without testing anything.
    """
    original, evidence = _Trial.of(copy, (), conclusion), conclusion.evidence
    if not (original.doubts or symptoms_among(evidence.findings)):
        return conclusion
    start = time.perf_counter()
    trial, possible = _search(original, run) if original.doubts else (None, [])
    of_input = copy.evidence.findings
    confirmed = confirmed_without_remedy(evidence.findings, evidence.supported_hypotheses, possible)
    if trial:
        causes = [cause.finding for cause in trial.causes]
        findings = explained(evidence.findings, causes, trial.findings, of_input)
    elif confirmed:
        findings = explained(evidence.findings, confirmed, None, of_input)
    else:
        supported = evidence.supported_hypotheses
        findings = unexplained(
            evidence.findings, supported, possible, conclusion.solution, of_input
        )
    return conclusion.with_findings(findings).with_time("checks", time.perf_counter() - start)
