"""The job of `gtcalib detect`: save a recording's corners and IMU samples as a folder."""

import logging
from collections.abc import Sequence
from pathlib import Path

from ..errors import InputError
from ..evidence import Notes, Stopped
from ..files import check_outputs, staged, write_files
from ..frontends import selection
from ..options import Options
from ..output import names
from ..plan import Setup
from ..recording.euroc.folder import RESOLUTION_FILE, TOPIC_FILE, VIDEO_FILE
from ..recording.euroc.writing import write_corners, write_imu, write_topic
from ..recording.source import open_source
from ..recording.streams import Progress, Streams
from .camera_sources import given_cameras, topics_of
from .inputs import new_job, select

log = logging.getLogger(__name__)


def _write(root: Path, streams: Streams) -> None:
    for index, camera in enumerate(streams.cameras):
        assert camera.corners is not None
        corners = camera.corners.take(camera.wanted[camera.corners.image])
        write_corners(
            root / f"cam{index}",
            camera.stamp_ns[corners.image],
            corners.ids,
            corners.pixels,
            camera.resolution,
        )
        write_topic(root / f"cam{index}", camera.topic)
        if streams.is_video:
            note = "These stamps are a video's, and count from zero.\n"
            (root / f"cam{index}" / VIDEO_FILE).write_text(note, encoding="utf-8")
    for index, imu in enumerate(streams.imus):
        write_imu(root / f"imu{index}", imu.stamp_ns, imu.gyro, imu.accel)
        write_topic(root / f"imu{index}", imu.topic)


def _holds_only_corners(root: Path) -> bool:
    """Return whether an earlier run wrote this folder, so that replacing it loses nothing."""
    return all(
        (entry / TOPIC_FILE).is_file()
        and {file.name for file in entry.iterdir()}
        <= {
            TOPIC_FILE,
            RESOLUTION_FILE,
            VIDEO_FILE,
            "data.csv" if entry.name.startswith("imu") else "corners.csv",
        }
        for entry in root.iterdir()
    )


def export_corners(
    bag: Path,
    target: Path,
    cams: Sequence[Path],
    directory: Path,
    options: Options,
    progress: Progress | None = None,
    imu_log: Sequence[Path] = (),
) -> Streams:
    """Write the corner folder. Without `cams`, every camera is read. Every IMU is kept."""
    frontends = selection.frontends_for(target)
    source = open_source(bag, imu_log, options.stereo_layout, options.threads)
    cameras = given_cameras(cams, source, options)[0] if cams else []
    topics = topics_of(cameras, source, options) or source.camera_topics()
    if not topics:
        raise InputError(f"{bag}: has no images. Point --bag at a recording of the board.")
    imu_topics = source.imu_topics()
    if options.gyro_topic is not None and options.accel_topic is not None:
        imu_topics = [options.gyro_topic, options.accel_topic]
    root = directory / "mav0"
    check_outputs(directory, ["mav0"], [bag / "mav0", bag, target, *cams, *imu_log])
    if root.exists() and not (root.is_dir() and _holds_only_corners(root)):
        raise InputError(f"{root}: holds other files than corners. Choose another --output-dir.")
    streams = select(source.read(topics, imu_topics, prefer_images=True), options)

    job = new_job([streams], frontends, options, Setup(cameras=len(topics), imus=len(streams.imus)))
    try:
        with Notes(job.evidence) as notes:
            streams = frontends[0].extract(streams, cameras, notes, progress)
    except Stopped as stop:
        if stop.evidence.picture:
            write_files(directory, {names.PICTURE[1:]: stop.evidence.picture})
        raise stop.reason from None
    for finding in (*streams.findings, *notes.evidence.findings):
        log.warning("%s", finding.message)
    with staged(directory) as stage:
        _write(stage / "mav0", streams)
    return streams
