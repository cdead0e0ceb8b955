"""The job of `gtcalib calibrate`, as a sequence of stages.

Each stage is a function from one frozen value to the next, and changes nothing that it is given.
Each value has the `Job`, with its evidence so far. A stage that cannot continue raises `Stopped`,
which carries the evidence too. gtsam and the kernels are loaded only once the input has passed its
checks, since a first run must compile them.
"""

import logging
import time
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from gtcalib_factors import Keys

from ..errors import CalibrationError, unless_failed
from ..evidence import Evidence, Stopped
from ..files import PathLike, check_outputs
from ..frontends.base import Frontend
from ..frontends.selection import Target
from ..options import Options
from ..output import names
from ..output.conclusion import Conclusion
from ..recording.arrays import Recording
from ..recording.source import output_place
from ..recording.streams import Progress
from ..repair.remapping import Remap
from .camera_sources import Cams
from .extracting import Extracted, extract
from .inputs import Bags, Imus, listed, load_job, paths_among
from .job import Job
from .repairing import repair
from .trials import copy_for_trials, with_tested_causes

if TYPE_CHECKING:
    from gtcalib_factors import Problem

    from ..result import Calibration

log = logging.getLogger(__name__)


def _stopped(stop: Stopped, frontends: Sequence[Frontend]) -> Conclusion:
    plan = stop.evidence.plan.without_nuisance_parameters()  # The refinement has not run.
    return Conclusion(_with_units(replace(stop.evidence, plan=plan)), frontends)


def _conclude(extracted: list[Extracted]) -> Conclusion:
    """Run the stages after `extract`. The list is emptied, so that the corners can be freed."""
    from .diagnosing import diagnose
    from .initialization import initialize
    from .refining import refine
    from .solving import solve

    frontends = extracted[0].job.frontends
    try:
        solved = solve(initialize(extracted.pop()))  # The paper's model.
        solved = refine(solved)  # The nuisance parameters.
        return diagnose(solved)
    except Stopped as stop:
        return _stopped(stop, frontends)


def _trial(job: Job) -> Conclusion:
    try:
        return _conclude([extract(repair(job))])
    except Stopped as stop:
        return _stopped(stop, job.frontends)


def investigate(job: Job, progress: Progress | None = None) -> Conclusion:
    """Go as far as the input allows, and test what is suspected. A stop becomes a finding."""
    try:
        extracted = [extract(repair(job), progress)]
    except Stopped as stop:
        return _stopped(stop, job.frontends)
    del job  # It may hold corners too.
    copy = copy_for_trials(extracted[0])
    return with_tested_causes(_conclude(extracted), copy, _trial)


def _with_units(evidence: Evidence) -> Evidence:
    """Report a wrong unit that was still waiting for the check of the axes."""
    if not evidence.units:
        return evidence
    name, given = evidence.streams.imus[0].name, Remap.of(evidence.plan.options)
    return replace(evidence, findings=(evidence.units.finding(name, given), *evidence.findings))


def calibrate_imu_camera(
    bag: Bags,
    cams: Cams,
    imu: Imus,
    target: Target,
    options: Options = Options(),
    *,
    prior: PathLike | None = None,
    output_dir: PathLike | None = None,
    export_poses: bool = False,
    progress: Progress | None = None,
    imu_log: PathLike | Sequence[PathLike] = (),
) -> "Calibration":
    """Do what `gtcalib calibrate` does. Each input is a path, or the value that it would hold.

    `bag`, `cams`, `imu` and `imu_log` may be lists. `cams` and `imu` may be None, just as their
    flags may be left out.
    Files are written only if `output_dir` is given. `progress(done, total)` counts images.
    Raises `InputError` for input that cannot be used, and `CalibrationError` for the verdict
    `failed`. The result's verdict is `good` or `warning`.
    """
    start = time.perf_counter()
    # In a list, so that `investigate` holds the only reference, and can free the corners.
    jobs, first = [load_job(bag, cams, imu, target, options, prior, imu_log)], listed(bag)[0]
    name = "recording" if isinstance(first, Recording) else output_place(Path(first))[1]
    if output_dir is not None:
        outputs = [name + suffix for suffix in names.ALL]
        check_outputs(
            Path(output_dir), outputs, paths_among(bag, cams, imu, target, prior, imu_log)
        )
    conclusion = investigate(jobs.pop(), progress)
    conclusion = conclusion.with_time("total", time.perf_counter() - start)
    if output_dir is not None:
        from ..output.saving import save_all

        save_all(conclusion, Path(output_dir), name, export_poses)
    calibration = conclusion.calibration
    if calibration is None or calibration.verdict == "failed":
        raise CalibrationError(*conclusion.evidence.findings, picture=conclusion.evidence.picture)
    return calibration


def build_problem(
    bag: Bags,
    cams: Cams,
    imu: Imus,
    target: Target,
    options: Options = Options(),
    *,
    prior: PathLike | None = None,
    keys: Keys = Keys(),
    progress: Progress | None = None,
    imu_log: PathLike | Sequence[PathLike] = (),
) -> "Problem":
    """Build the factor graph at the initial guess, to add factors to and pass to `optimize`.

    Only the checks that come before the solve are made. One that stops the work raises
    `CalibrationError`, and the other findings are logged. If a check suspects a gross fault, such
    as wrong units, the recording is calibrated to test that, and a failure raises too.

    With `estimate_noise`, which `imu=None` implies, the recordings are first solved and checked
    for convergence, as `calibrate_imu_camera` does. The graph is weighted by the noise so found.
    """
    try:
        extracted = extract(
            repair(load_job(bag, cams, imu, target, options, prior, imu_log)), progress
        )

        from ..solving.problem import make_problem
        from .initialization import initialize
        from .solving import with_estimated_noise

        copy, start = copy_for_trials(extracted), initialize(extracted)
        del extracted  # The solve needs the memory, and `start` has the corners in its own layout.
        if start.job.evidence.hypotheses:
            unless_failed(f for f in investigate(copy).evidence.findings if f.severity == "error")
        if start.job.plan.exports_imu_noise:
            start = with_estimated_noise(start)
    except Stopped as stop:
        raise stop.reason from None
    for finding in start.job.evidence.findings:
        log.log(
            logging.INFO if finding.severity == "info" else logging.WARNING, "%s", finding.message
        )
    return make_problem(start.guesses, start.job.prior, start.job.plan, keys, start.job.clock_steps)
