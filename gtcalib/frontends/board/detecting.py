"""Detecting the board's corners in a recording that has only images."""

from collections.abc import Iterator, Sequence

from ...findings import Finding, make_finding
from ...recording.streams import Progress, Streams
from ...rig.boards import Board
from ...rig.values import Camera
from .detection.first_look import first_look
from .detection.sequence import detect_corners

_MANY_UNREADABLE = 0.1  # Of a camera's images. Fewer leave gaps that cost little.


def _check_readable(streams: Streams) -> Iterator[Finding]:
    for camera in streams.cameras:
        if faults := camera.unreadable:
            yield make_finding(
                "corrupt-images",
                "warning" if len(faults) > _MANY_UNREADABLE * camera.wanted.sum() else "info",
                "{source}: {images} unreadable images were skipped (the first: {first_error}). If "
                "there are many, check the disk and the driver.",
                source=camera.name,
                images=len(faults),
                first_error=faults[0],
            )


def with_corners(
    streams: Streams,
    board: Board,
    cameras: Sequence[Camera],
    threads: int | None,
    progress: Progress | None,
) -> tuple[Streams, Iterator[Finding]]:
    """Add the corners to a recording. If `cameras` are given, the images must have their sizes."""
    sizes = [
        cameras[index].resolution if cameras else None for index in range(len(streams.cameras))
    ]
    streams = detect_corners(first_look(streams, board, sizes), board, sizes, threads, progress)
    return streams, _check_readable(streams)
