"""Decodes video frames with PyAV, the binding of FFmpeg, which the `video` extra installs."""

import re
from collections.abc import Callable, Iterator
from functools import partial
from importlib import import_module
from typing import Any

import numpy as np

from ...errors import InputError
from ..pixels import check_size, to_grey
from ..streams import Grey, UnreadableImage

Frame = tuple[int, Callable[[], Grey]]  # Its index in the stream, and a function for its pixels.

# For each FFmpeg decoder, a pattern for the names that ROS messages give its format or encoder.
_CODECS = {"h264": r"[hx]\.?264|avc", "hevc": r"[hx]\.?265|hevc", "vp9": "vp9", "libdav1d": "av1"}
_PLANAR = re.compile(r"(?:yuv[aj]?4\d\dp|nv12|nv21|gray)(\d+le)?")  # These start with the luma.
_MAX_DELAYED_FRAMES = 32  # A decoder holds back at most 16, and one more for each of its threads.


def video_library(module: str, needed_for: str) -> Any:
    try:
        return import_module(module)
    except ImportError:
        raise InputError(
            f"{needed_for}: reading video needs gtcalib's video extra. In gtcalib's folder, run: "
            "pip install '.[video]'"
        ) from None


def codec_named(encoding: str) -> str | None:
    """Return the decoder for a message's encoding, or None if that is not video."""
    return next(
        (name for name, words in _CODECS.items() if re.search(words, encoding.lower())), None
    )


def frame_to_grey(frame: Any) -> Grey:
    """Convert a frame to grey, in its stored orientation. The rotation flag is ignored."""
    if frame.is_corrupt:
        raise UnreadableImage("its frame is damaged")
    check_size(frame.width, frame.height)
    if not (planar := _PLANAR.fullmatch(frame.format.name)):
        return to_grey(frame.to_ndarray(format="gray"))
    plane = frame.planes[0]
    rows = np.frombuffer(plane, np.uint8, plane.line_size * frame.height).reshape(frame.height, -1)
    # A copy, since the decoder may still need these pixels.
    return to_grey(rows.view("<u2" if planar[1] else np.uint8)[:, : frame.width].copy())


def lost_frame() -> Grey:
    raise UnreadableImage("its frame cannot be decoded, as before a video's first key frame")


class PacketDecoder:
    """Decodes video that has one packet for each frame. Frames may come out in another order."""

    def __init__(self, name: str, codec: str) -> None:
        self._av = video_library("av", name)
        self._context = self._av.CodecContext.create(codec, "r")
        self._awaited: set[int] = set()

    def _decoded(self, packet: Any) -> Iterator[Frame]:
        try:
            frames = self._context.decode(packet)
        except self._av.FFmpegError:
            return
        for frame in frames:
            if frame.pts in self._awaited:
                self._awaited.remove(frame.pts)
                yield frame.pts, partial(frame_to_grey, frame)

    def _lost_frames(self, before: float) -> Iterator[Frame]:
        for index in sorted(index for index in self._awaited if index < before):
            self._awaited.remove(index)
            yield index, lost_frame

    def frames(self, index: int, data: np.ndarray, wanted: bool) -> Iterator[Frame]:
        """Decode one packet, and yield the wanted frames that are now complete or lost."""
        if wanted:
            self._awaited.add(index)
        if len(data):  # An empty packet would end the stream.
            packet = self._av.Packet(data.tobytes())
            packet.pts = index
            yield from self._decoded(packet)
        yield from self._lost_frames(index - _MAX_DELAYED_FRAMES)

    def flush(self) -> Iterator[Frame]:
        yield from self._decoded(None)
        yield from self._lost_frames(np.inf)
