"""The main job: recording -> corners -> initial guess -> calibration -> files.

gtsam and the kernels take most of a second to load, so they are imported once the input is sound.
"""

import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from gtcalib_factors import Keys, Measurements

from .estimation.measurements import gather, imu_samples
from .files import PathLike, check_outputs
from .job import Job, load_job, paths_among
from .options import Options
from .output import names
from .recording.arrays import Recording
from .recording.source import output_place
from .recording.streams import Progress
from .rig.values import AprilGrid, Camera, Imu

if TYPE_CHECKING:
    from gtcalib_factors import Problem

    from .estimation.result import Calibration


@contextmanager
def _timed(timing_s: dict[str, float], stage: str) -> Iterator[None]:
    start = time.perf_counter()
    yield
    timing_s[stage] = time.perf_counter() - start


def _measure(job: Job, progress: Progress | None, timing_s: dict[str, float]) -> Measurements:
    streams = job.streams
    assert streams.imu is not None
    samples = imu_samples(streams.imu)
    timing_s["detect"] = 0.0
    if any(camera.corners is None for camera in streams.cameras):
        from .detection.video import detect_corners

        resolutions = [camera.resolution for camera in job.cameras]
        with _timed(timing_s, "detect"):
            streams = detect_corners(streams, job.board, resolutions, job.options.threads, progress)
    return gather(streams.cameras, job.cameras, job.board, samples, job.imu.noise)


def calibrate_imu_camera(
    bag: PathLike | Recording,
    cams: PathLike | Sequence[Camera],
    imu: PathLike | Imu,
    target: PathLike | AprilGrid,
    options: Options = Options(),
    *,
    output_dir: PathLike | None = None,
    export_poses: bool = False,
    progress: Progress | None = None,
) -> "Calibration":
    """Do what `gtcalib calibrate` does. Each input is a path, or the value that it would hold.

    Files are written only if `output_dir` is given. `progress(done, total)` counts images.
    Raises `InputError` for input that cannot be used, and `CalibrationError` if it gives no result.
    """
    start, timing_s = time.perf_counter(), dict[str, float]()
    name = "recording" if isinstance(bag, Recording) else output_place(Path(bag))[1]
    job = load_job(bag, cams, imu, target, options)
    if output_dir is not None:
        outputs = [name + suffix for suffix in names.ALL]
        check_outputs(Path(output_dir), outputs, paths_among(bag, cams, imu, target))
    measurements = _measure(job, progress, timing_s)

    from .estimation.guess import initial_guess
    from .estimation.solve import refine, summarize
    from .output.saving import write_results

    with _timed(timing_s, "initialize"):
        guess = initial_guess(measurements, job.cameras, options)
    with _timed(timing_s, "solve"):
        problem, convergence = refine(measurements, guess, options)
    calibration = summarize(problem, convergence, job.cameras, job.imu, job.board, options)
    calibration = replace(calibration, timing_s=timing_s | {"total": time.perf_counter() - start})
    if output_dir is not None:
        write_results(calibration, Path(output_dir), name, export_poses)
    return calibration


def build_problem(
    bag: PathLike | Recording,
    cams: PathLike | Sequence[Camera],
    imu: PathLike | Imu,
    target: PathLike | AprilGrid,
    options: Options = Options(),
    *,
    keys: Keys = Keys(),
    progress: Progress | None = None,
) -> "Problem":
    """The factor graph at the initial guess, to add factors to and pass to `optimize`."""
    job = load_job(bag, cams, imu, target, options)
    measurements = _measure(job, progress, {})

    from gtcalib_factors import Problem

    from .estimation.guess import initial_guess

    return Problem(measurements, initial_guess(measurements, job.cameras, options), options, keys)
