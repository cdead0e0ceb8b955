"""Detecting the board's corners in a recording that has only images."""

from collections.abc import Iterator, Sequence

from ...findings import Finding, make_finding
from ...recording.streams import Progress, Streams
from ...rig.boards import Board
from ...rig.values import Camera
from .detection.first_look import first_look
from .detection.interlacing import check_interlacing
from .detection.sequence import detect_corners

_MANY_UNREADABLE = 0.1  # Of a camera's images. Fewer leave gaps that cost little.


def _check_images(streams: Streams) -> Iterator[Finding]:
    for camera in streams.cameras:
        yield from check_interlacing(camera)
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
) -> tuple[Streams, list[Finding]]:
    """Add the corners to a recording. If `cameras` are given, the images must have their sizes."""
    sizes = [
        cameras[index].resolution if cameras else None for index in range(len(streams.cameras))
    ]
    streams, repairs = first_look(streams, board, sizes)
    streams = detect_corners(streams, board, sizes, threads, progress)
    return streams, [*repairs, *_check_images(streams)]
