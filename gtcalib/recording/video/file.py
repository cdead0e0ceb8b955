"""Reads a video file as one camera whose stamps are its frames' presentation times."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property, partial
from pathlib import Path
from typing import IO, Any

import numpy as np

from gtcalib_factors.arrays import Bools, Ints

from ...errors import InputError
from ...findings import Finding, make_finding
from ..base import Source
from ..clocks import between_ticks
from ..streams import CameraStream, Image, Streams
from .ffmpeg import frame_to_grey, lost_frame, video_library

TOPIC = "/cam0/image_raw"
# Allow only the demuxers of video files. Others, such as playlists, would open whatever they name.
_CONTAINERS = {"format_whitelist": "mov,mp4,matroska,webm,avi"}
_WORTH_SEEKING = 16  # A seek discards about this many frames in the decoder, so it must skip more.


@dataclass(frozen=True, eq=False)
class _Index:
    """The times of a video's frames and key frames, in ticks and in presentation order."""

    times: Ints
    key_times: Ints
    tick_s: Fraction
    rotation_deg: int


class Video(Source):
    def __init__(self, file: Path | IO[bytes], name: str = "") -> None:
        self._file, self.name = file, name or str(file)
        self._av = video_library("av", self.name)

    @contextmanager
    def _open(self) -> Iterator[tuple[Any, Any]]:
        """Open the container, and give it with its first video stream that is not cover art."""
        if not isinstance(self._file, Path):
            self._file.seek(0)
        file = str(self._file.absolute()) if isinstance(self._file, Path) else self._file
        try:
            with self._av.open(file, "r", options=_CONTAINERS, metadata_errors="replace") as video:
                cover = self._av.stream.Disposition.attached_pic
                streams = [s for s in video.streams.video if not s.disposition & cover]
                if not streams or streams[0].codec_context is None:
                    raise InputError(
                        f"{self.name}: has no pictures that can be decoded. Use H.264 or HEVC."
                    )
                yield video, streams[0]
        except self._av.FFmpegError as error:
            raise InputError(
                f"{self.name}: cannot be read as a video ({error.strerror}). If it was cut off, "
                "copy it from the device again."
            ) from None

    def _frames(self, video: Any, stream: Any) -> Iterator[Any]:
        for packet in video.demux(stream):
            try:
                yield from packet.decode()
            except self._av.FFmpegError:  # Its frames are later counted as unreadable.
                continue

    @cached_property
    def _index(self) -> _Index:
        with self._open() as (video, stream):
            packets = [(p.pts, p.is_keyframe, p.is_discard) for p in video.demux(stream) if p.size]
            tick_s = stream.time_base
        if not packets or any(time is None for time, _, _ in packets):
            raise InputError(
                f"{self.name}: has no frames with presentation times. Use the MP4, MOV or MKV file "
                "that the device wrote."
            )
        with self._open() as (video, stream):
            rotation_deg = getattr(next(self._frames(video, stream), None), "rotation", 0)
        # A video that was trimmed without re-encoding keeps frames that it no longer shows.
        times = np.unique([time for time, _, hidden in packets if not hidden]).astype(np.int64)
        keys = np.unique([time for time, is_key, _ in packets if is_key]).astype(np.int64)
        return _Index(times, keys, tick_s, round(rotation_deg) % 360)

    def camera_topics(self) -> list[str]:
        return [TOPIC]

    def _findings(self) -> tuple[Finding, ...]:
        if not (angle := self._index.rotation_deg):
            return ()
        template = (
            "{source}: its flag to turn the picture by {angle_deg} degrees anticlockwise was not "
            "applied. The lens and T_cam_imu are for the frames as they are stored, in the "
            "sensor's own rows. Read them so elsewhere too, as with ffmpeg's -noautorotate."
        )
        return (
            make_finding("video-rotation", "info", template, source=self.name, angle_deg=angle),
        )

    def read(
        self, camera_topics: Sequence[str], imu_topics: Sequence[str], prefer_images: bool = False
    ) -> Streams:
        if len(camera_topics) > 1:
            raise InputError(
                f"{self.name}: is one camera, and {len(camera_topics)} are asked for. If each "
                "frame shows two, pass --stereo-layout."
            )
        if not camera_topics:
            return Streams(self.name, (), (), lambda wanted: iter(()))
        tick_ns = float(self._index.tick_s * 10**9)
        stamp_ns = np.round(between_ticks(self._index.times) * tick_ns).astype(np.int64)
        camera = CameraStream.of_images(self.name, camera_topics[0] or TOPIC, stamp_ns)
        return Streams(self.name, (camera,), (), self._images, self._findings(), is_video=True)

    def _images(self, wanted: Sequence[Bools]) -> Iterator[Image]:
        times, key_times = self._index.times, self._index.key_times
        # For each frame, the index of the last key frame up to it, from which it can be decoded.
        keys = np.maximum.accumulate(np.isin(times, key_times) * np.arange(len(times)))
        with self._open() as (video, stream):
            stream.thread_type = "AUTO"
            frames, frame, reached = self._frames(video, stream), None, times[0] - 1
            for index in np.flatnonzero(wanted[0]).tolist():
                if keys[index] > np.searchsorted(times, reached) + _WORTH_SEEKING:
                    video.seek(int(times[keys[index]]), stream=stream)
                    frames = self._frames(video, stream)
                while reached < times[index] and (frame := next(frames, None)) is not None:
                    reached = reached if frame.pts is None else frame.pts
                is_there = frame is not None and reached == times[index]
                yield Image(0, index, partial(frame_to_grey, frame) if is_there else lost_frame)
