"""The main job: recording -> corners -> initial guess -> calibration -> findings -> files.

gtsam and the kernels take most of a second to load, so they are imported once the input is sound.
"""

import logging
import time
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from gtcalib_factors import Estimate, Keys, Measurements

from ..errors import CalibrationError
from ..files import PathLike, check_outputs
from ..options import Options
from ..output import names
from ..recording.arrays import Recording
from ..recording.source import output_place
from ..recording.streams import Progress
from ..rig.boards import Board
from .inputs import Bags, Cams, Imus, listed, load_job, paths_among
from .preparation import Dossier, check_streams, find_corners

if TYPE_CHECKING:
    from gtcalib_factors import Problem

    from ..estimation.result import Calibration

log = logging.getLogger(__name__)


def _guesses(dossier: Dossier, progress: Progress | None) -> list[tuple[Measurements, Estimate]]:
    with dossier.timed("checks"):
        check_streams(dossier)
    recordings = [find_corners(dossier, streams, progress) for streams in dossier.job.recordings]

    from .initialization import find_cameras, initialize
    from .solving import choose_guess

    if not dossier.job.cameras:
        find_cameras(dossier, recordings[0])
    guesses = []
    for streams, samples in zip(recordings, dossier.samples, strict=True):
        start = initialize(dossier, streams, samples)
        guesses.append((start.measurements, choose_guess(dossier, streams.name, start)))
    return guesses


def investigate(dossier: Dossier, progress: Progress | None = None) -> "Calibration | None":
    """Go as far as the input allows. Whatever stops the work becomes a finding."""
    try:
        guesses = _guesses(dossier, progress)

        from .solving import solve

        return solve(dossier, guesses)
    except CalibrationError as error:
        dossier.findings += error.findings
        dossier.picture = error.picture
        return None


def calibrate_imu_camera(
    bag: Bags,
    cams: Cams,
    imu: Imus,
    target: PathLike | Board,
    options: Options = Options(),
    *,
    prior: PathLike | None = None,
    output_dir: PathLike | None = None,
    export_poses: bool = False,
    progress: Progress | None = None,
) -> "Calibration":
    """Do what `gtcalib calibrate` does. Each input is a path, or the value that it would hold.

    `bag` and `imu` may be lists, and `cams` and `imu` None, as their flags may be left out.
    Files are written only if `output_dir` is given. `progress(done, total)` counts images.
    Raises `InputError` for input that cannot be used, and `CalibrationError` for the verdict
    `failed`. The result's verdict is `good` or `warning`.
    """
    start = time.perf_counter()
    dossier, first = Dossier(load_job(bag, cams, imu, target, options, prior)), listed(bag)[0]
    name = "recording" if isinstance(first, Recording) else output_place(Path(first))[1]
    if output_dir is not None:
        outputs = [name + suffix for suffix in names.ALL]
        check_outputs(Path(output_dir), outputs, paths_among(bag, cams, imu, target, prior))
    calibration = investigate(dossier, progress)
    dossier.timing_s["total"] = time.perf_counter() - start
    calibration = calibration and replace(calibration, timing_s=dict(dossier.timing_s))
    if output_dir is not None:
        from ..output.saving import save_all

        save_all(dossier, calibration, Path(output_dir), name, export_poses)
    if calibration is None or calibration.verdict == "failed":
        raise CalibrationError(*dossier.findings)
    return calibration


def build_problem(
    bag: Bags,
    cams: Cams,
    imu: Imus,
    target: PathLike | Board,
    options: Options = Options(),
    *,
    prior: PathLike | None = None,
    keys: Keys = Keys(),
    progress: Progress | None = None,
) -> "Problem":
    """The factor graph at the initial guess, to add factors to and pass to `optimize`.

    Only the checks that come before the solve are made. One that stops the work raises
    `CalibrationError`, and the other findings are logged.
    """
    dossier = Dossier(load_job(bag, cams, imu, target, options, prior))
    guesses = _guesses(dossier, progress)
    for finding in dossier.findings:
        log.log(
            logging.INFO if finding.severity == "info" else logging.WARNING, "%s", finding.message
        )

    from ..estimation.solve import make_problem

    return make_problem(guesses, dossier.job.prior, dossier.job.options, keys)
