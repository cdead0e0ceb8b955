"""The job of `gtcalib detect`: a recording's corners and IMU samples, as a folder."""

import logging
from pathlib import Path

from ..errors import CalibrationError, InputError
from ..files import check_outputs, staged
from ..job import select
from ..options import Options
from ..recording.folder import TOPIC_FILE
from ..recording.source import open_source
from ..recording.streams import Progress, Streams
from ..recording.writing import write_corners, write_imu, write_topic
from ..rig import kalibr

log = logging.getLogger(__name__)


def _write(root: Path, streams: Streams) -> None:
    for index, camera in enumerate(streams.cameras):
        assert camera.corners is not None
        corners = camera.corners.take(camera.wanted[camera.corners.image])
        write_corners(
            root / f"cam{index}", camera.stamp_ns[corners.image], corners.ids, corners.pixels
        )
        write_topic(root / f"cam{index}", camera.topic)
    if imu := streams.imu:
        write_imu(root / "imu0", imu.stamp_ns, imu.gyro, imu.accel)
        write_topic(root / "imu0", imu.topic)


def _holds_only_corners(root: Path) -> bool:
    """Whether an earlier run wrote this, so that replacing it loses nothing."""
    return all(
        (entry / TOPIC_FILE).is_file()
        and {file.name for file in entry.iterdir()}
        == {TOPIC_FILE, "data.csv" if entry.name == "imu0" else "corners.csv"}
        for entry in root.iterdir()
    )


def export_corners(
    bag: Path,
    target: Path,
    cams: Path | None,
    imu: Path | None,
    directory: Path,
    options: Options,
    progress: Progress | None = None,
) -> Streams:
    """Without `cams`, every camera is read. Without `imu`, the first IMU is, if there is one."""
    board = kalibr.read_target(target)
    cameras = kalibr.read_camchain(cams) if cams else ()
    source = open_source(bag)
    topics = [camera.rostopic for camera in cameras] or source.camera_topics()
    if not topics:
        raise InputError(f"{bag}: has no images. Point --bag at a recording of the board.")
    imu_topics = [kalibr.read_imu(imu).rostopic] if imu else source.imu_topics()
    if len(imu_topics) > 1:
        log.warning(
            "Of the IMUs %s, the first is kept. --imu picks another.", ", ".join(imu_topics)
        )
    root = directory / "mav0"
    check_outputs(directory, ["mav0"], [bag / "mav0", *filter(None, (bag, target, cams, imu))])
    if root.exists() and not (root.is_dir() and _holds_only_corners(root)):
        raise InputError(f"{root}: holds other files than corners. Choose another --output-dir.")
    streams = source.read(topics, next(iter(imu_topics), None), prefer_images=True)

    from .video import detect_corners

    resolutions = [cameras[index].resolution if cameras else None for index in range(len(topics))]
    streams = detect_corners(
        select(streams, options), board, resolutions, options.threads, progress
    )
    if not any(camera.corners and len(camera.corners.ids) for camera in streams.cameras):
        raise CalibrationError(
            f"{bag}: the board was not found in any image. Check that it is in view, well lit, "
            f"and the one that {target} describes."
        )
    with staged(directory) as stage:
        _write(stage / "mav0", streams)
    return streams
