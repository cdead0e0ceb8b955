"""Corners for every wanted image of a recording, on several threads."""

from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, replace
from itertools import chain, islice

import numpy as np

from gtcalib_factors.workers import thread_count

from ..errors import InputError
from ..recording.streams import Image, Progress, StreamCorners, Streams, UnreadableImage
from ..rig.values import AprilGrid
from .apriltag import Tag
from .seeds import Seeder
from .tracker import BoardFinder, Track


@dataclass(frozen=True)
class _Outcome:
    track: Track
    unreadable: str = ""


class _Detection:
    """Images decode in parallel, and each then waits for the track of its camera's previous one.

    The chain of tracks is that of a single thread, so the corners are too.
    """

    def __init__(
        self, streams: Streams, board: AprilGrid, resolutions: Sequence[tuple[int, int] | None]
    ) -> None:
        self._streams, self._resolutions = streams, resolutions
        self._finder, self._seeder = BoardFinder(board), Seeder()
        self._lost = [False] * len(streams.cameras)

    def _process(self, image: Image, previous: Future[_Outcome] | None) -> _Outcome:
        try:
            grey = image.decode()
        except UnreadableImage as error:
            return _Outcome(previous.result().track if previous else Track(), str(error))
        except InputError as error:
            raise InputError(f"{self._streams.cameras[image.camera].name}: {error}") from None
        if self._resolutions[image.camera] not in (None, grey.shape[::-1]):
            fault = f"it is {grey.shape[1]} x {grey.shape[0]}, unlike the others"
            return _Outcome(previous.result().track if previous else Track(), fault)
        looks: Iterable[list[Tag]] = self._seeder.looks(grey)
        if self._lost[image.camera] and previous and not previous.done():
            looks = chain(list(islice(looks, 1)), looks)  # Likely needed, so not left until then.
        track = self._finder.advance(grey, previous.result().track if previous else Track(), looks)
        self._lost[image.camera] = track.lost
        return _Outcome(track)

    def run(self, images: Iterator[Image], threads: int) -> Iterator[tuple[int, int, _Outcome]]:
        latest: dict[int, Future[_Outcome]] = {}
        pending: deque[tuple[int, int, Future[_Outcome]]] = deque()
        with ThreadPoolExecutor(threads) as pool:
            for image in chain(images, [None]):
                if image:
                    latest[image.camera] = pool.submit(
                        self._process, image, latest.get(image.camera)
                    )
                    pending.append((image.camera, image.index, latest[image.camera]))
                while len(pending) > (3 * threads if image else 0):  # Bounds the memory.
                    camera, index, future = pending.popleft()
                    yield camera, index, future.result()


def detect_corners(
    streams: Streams,
    board: AprilGrid,
    resolutions: Sequence[tuple[int, int] | None],
    threads: int | None = None,
    progress: Progress | None = None,
) -> Streams:
    """Give corners to the cameras that have only images."""
    wanted = [camera.wanted & (camera.corners is None) for camera in streams.cameras]
    total = sum(int(mask.sum()) for mask in wanted)
    parts = [[(np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros((0, 2)))] for _ in wanted]
    unreadable: list[list[str]] = [[] for _ in wanted]
    outcomes = _Detection(streams, board, resolutions).run(
        streams.images(wanted), thread_count(threads)
    )
    for done, (camera, index, outcome) in enumerate(outcomes, 1):
        if outcome.unreadable:
            unreadable[camera].append(outcome.unreadable)
        elif view := outcome.track.last:
            ids = np.flatnonzero(view.found)
            parts[camera].append((np.full(len(ids), index), ids, view.pixels[ids]))
        if progress:
            progress(done, total)
    cameras = []
    for stream, found, faults, mask in zip(streams.cameras, parts, unreadable, wanted, strict=True):
        if faults and len(faults) == mask.sum():
            raise InputError(f"{stream.name}: no image can be read ({faults[0]}). Check the files.")
        corners = StreamCorners(*(np.concatenate(column) for column in zip(*found, strict=True)))
        cameras.append(
            stream if stream.corners else replace(stream, corners=corners, unreadable=tuple(faults))
        )
    return replace(streams, cameras=tuple(cameras))
