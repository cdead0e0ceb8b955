"""The job of `gtcalib cameras`: lenses and the camera chain, with no IMU and no guess."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from gtcalib_factors import BoardShape

from ..errors import CalibrationError, collecting
from ..files import check_outputs
from ..findings import Finding, verdict_of
from ..options import Options
from ..output import names
from ..recording.source import open_source, output_place
from ..recording.streams import Progress, Streams
from ..repair.stamps import check_image_stamps
from ..rig.boards import Board
from ..rig.reading import read_target
from ..rig.values import Camera
from .camera_sources import plan_to_find
from .detecting import with_corners
from .inputs import select

if TYPE_CHECKING:
    from ..solving.camera_chain import ChainFit


def fit_cameras(
    streams: Streams,
    models: Sequence[str],
    board: Board,
    options: Options,
    together_s: float,
) -> tuple[list[Camera], "ChainFit", list[Finding]]:
    """`streams` have their corners."""
    from gtcalib_factors.workers import Workers

    from ..checks.cameras import check_chain_fit, check_exposures, check_shape_is_no_misfit
    from ..frontends.board.exposure_lags import in_step
    from ..rig.boards import symmetries
    from ..solving.camera_chain import baseline, fit_chain, guess_chain
    from .lenses import find_lenses

    workers = Workers(options.threads)
    with collecting() as findings:
        found, of_lenses = find_lenses(streams, models, options.resolution, board)
        findings += of_lenses
        start, stamp_ns = guess_chain(
            [entry.sightings for entry in found],
            [entry.camera.lens for entry in found],
            symmetries(board),
            together_s,
            workers,
        )
    guessed, rough_px = [entry.camera for entry in found], [entry.rough_px for entry in found]
    del found  # The fit needs the memory, and `start` has its own copy of renumbered corners.
    start = replace(start, board=None if options.paper_model else BoardShape.flat(board.points))
    fit, lags_s = in_step(fit_chain(start, stamp_ns, workers), board.points, workers)
    findings += check_exposures(lags_s)
    if misfit := check_shape_is_no_misfit(fit, rough_px, board.points):
        fit = fit_chain(replace(fit.bundle, board=None), stamp_ns, workers)
        findings.append(misfit)
    frames, cameras = [set(part.frames.tolist()) for part in fit.bundle.seen], []
    for index, (camera, lens) in enumerate(zip(guessed, fit.bundle.lenses, strict=True)):
        overlaps = [
            other
            for other in range(len(frames))
            if other != index and frames[index] & frames[other]
        ]
        chain = baseline(fit, index)[0] if index else None
        cameras.append(
            replace(camera, lens=lens, T_cn_cnm1=chain, other_keys={"cam_overlaps": overlaps})
        )
    findings += check_chain_fit(fit, cameras, rough_px, board.points)
    return cameras, fit, findings


def calibrate_cameras(
    bag: Path,
    target: Path,
    options: Options,
    directory: Path,
    together_s: float = 0.02,
    export_poses: bool = False,
    progress: Progress | None = None,
) -> tuple[list[Camera], "ChainFit", list[Finding]]:
    """The cameras are `options.topics`, or all. Raises if the verdict is `failed`."""
    board, source, name = (
        read_target(target),
        open_source(bag, (), options.stereo_layout, options.threads),
        output_place(bag)[1],
    )
    plan = plan_to_find(options, source.camera_topics(), str(bag))
    topics, models = plan.topics, plan.models
    check_outputs(directory, [name + suffix for suffix in names.CAMERAS_ALL], [bag, target])
    streams = select(source.read(topics, []), options)
    result, picture, findings = None, b"", list(streams.findings)
    try:
        streams, of_stamps = check_image_stamps(streams)
        findings += of_stamps
        streams, of_images = with_corners(streams, board, [None] * len(topics), options, progress)
        findings += of_images
        cameras, fit, of_fit = fit_cameras(streams, models, board, options, together_s)
        findings += of_fit
        result = cameras, fit
    except CalibrationError as error:
        findings, picture = [*findings, *error.findings], error.picture

    from ..output.camera_files import save_cameras

    save_cameras(result, findings, board, picture, directory, name, export_poses)
    if result is None or verdict_of(findings) == "failed":
        raise CalibrationError(*findings, picture=picture)
    return *result, findings
