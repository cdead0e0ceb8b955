"""Reads a recording that is stored in one or more bag files."""

import logging
from collections.abc import Collection, Iterator, Sequence
from functools import partial
from itertools import islice
from pathlib import Path

import numpy as np

from gtcalib_factors.arrays import Bools

from ...errors import InputError
from ...findings import Finding
from ...rig.document import Section
from ...rig.values import Camera
from ..base import Source
from ..streams import CameraStream, Image, ImuStream, Streams, UnreadableImage, first_size
from ..video.ffmpeg import PacketDecoder, codec_named
from . import messages
from .bag_files import Channel
from .bag_parts import Parts, merge_related_parts, note_other_parts
from .camera_info import described_camera
from .topics import TRANSPORTS, camera_info_topics, one_for_each_camera

log = logging.getLogger(__name__)

_FIRST_INFOS = 10  # Some drivers publish zeros until they have loaded their calibration.


class Bag(Source):
    def __init__(self, path: Path, parts: Parts, threads: int | None = None) -> None:
        self.path, self.name, self.parts, self.threads = path, str(path), parts, threads
        self._kinds = {t: channel.kind for part in parts for t, channel in part.channels.items()}

    def _messages(
        self, topics: Collection[str], keep: bool = False
    ) -> Iterator[tuple[str, int, bytes, Channel]]:
        for part in self.parts:
            for topic, received_ns, data in part.messages(topics, self.threads, keep):
                yield topic, received_ns, data, part.channels[topic]

    def camera_topics(self) -> list[str]:
        return one_for_each_camera([t for t, k in self._kinds.items() if k in messages.IMAGE_KINDS])

    def imu_topics(self) -> list[str]:
        return sorted(topic for topic, kind in self._kinds.items() if kind == messages.IMU)

    def _find(self, topic: str, kinds: Sequence[str]) -> str:
        carried = (f"{topic}/{transport}" for transport in TRANSPORTS)
        for name in (topic, "/" + topic, topic.lstrip("/"), *carried):
            if self._kinds.get(name) in kinds:
                return name
        listed = ", ".join(
            f"{name} ({kind.rpartition('/')[2]})" for name, kind in sorted(self._kinds.items())
        )
        raise InputError(
            f"{self.name}: has no {kinds[0].rpartition('/')[2]} topic {topic or '(none is set)'}. "
            f"It has: {listed or 'no topics'}. Set rostopic to one of these, or name the "
            "cameras with --topics."
        )

    def _infos(self, topic: str) -> Iterator[Section]:
        """Yield the first few CameraInfo messages that belong to an image topic."""
        names = [n for n in camera_info_topics(topic) if self._kinds.get(n) == messages.CAMERA_INFO]
        for name, _, data, channel in islice(self._messages(names[:1]), _FIRST_INFOS):
            try:
                yield Section(name, messages.fields(data, channel))
            except messages.MALFORMED:
                continue

    def own_cameras(self, topics: Sequence[str]) -> tuple[tuple[Camera, ...], list[Finding]]:
        described = []
        for given in topics or self.camera_topics():
            topic = self._find(given, messages.IMAGE_KINDS)
            if not (infos := list(self._infos(topic))):
                return (), []
            size = first_size(f"{self.name}: {topic}", self._images([topic], None))
            camera, finding = described_camera(topic, infos, size)
            if camera is None:
                return (), [finding]
            described.append((camera, finding))
        return tuple(camera for camera, _ in described), [finding for _, finding in described]

    def read(
        self, camera_topics: Sequence[str], imu_topics: Sequence[str], prefer_images: bool = False
    ) -> Streams:
        topics = [self._find(topic, messages.IMAGE_KINDS) for topic in camera_topics]
        if len(set(topics)) < len(topics):
            raise InputError(
                f"{self.name}: two cameras would be read from one of {', '.join(topics)}. Give "
                "each its own rostopic."
            )
        imu_topics = [self._find(topic, messages.IMU_KINDS) for topic in imu_topics]
        times: dict[str, list[tuple[int, int]]] = {topic: [] for topic in (*topics, *imu_topics)}
        samples: dict[str, list[tuple[float, ...]]] = {topic: [] for topic in imu_topics}
        for topic, received_ns, data, channel in self._messages(times, keep=bool(topics)):
            try:
                times[topic].append((messages.stamp_ns(data, channel), received_ns))
                if topic in imu_topics:
                    samples[topic].append(messages.readings(data, channel))
            except messages.MALFORMED:
                raise InputError(
                    f"{self.name}: message {len(times[topic])} of {topic} is corrupt. Record "
                    "again, or filter it out."
                ) from None
        for topic, stamps in times.items():
            if not stamps:
                raise InputError(f"{self.name}: {topic} has no messages. Record it again.")
        clocks = {topic: np.array(stamps, np.int64).T for topic, stamps in times.items()}
        cameras = [CameraStream.of_images(f"{self.name}: {t}", t, *clocks[t]) for t in topics]
        imus = []
        for topic in imu_topics:
            (stamp_ns, received), values = clocks[topic], np.array(samples[topic])
            name = f"{self.name}: {topic}"
            imus.append(ImuStream(name, topic, stamp_ns, values[:, :3], values[:, 3:], received))
        return Streams(self.name, tuple(cameras), tuple(imus), partial(self._images, topics))

    def _decoder(self, topic: str, data: bytes, channel: Channel) -> PacketDecoder | None:
        """Return a video decoder if the topic's first message, `data`, is a video packet."""
        try:
            codec = codec_named(messages.payload(data, channel)[0])
        except UnreadableImage:
            return None
        return PacketDecoder(f"{self.name}: {topic}", codec) if codec else None

    def _images(self, topics: list[str], wanted: Sequence[Bools] | None) -> Iterator[Image]:
        """Yield the wanted images of these topics, or all their images if `wanted` is None."""
        counts, decoders = [0] * len(topics), dict[int, PacketDecoder | None]()
        for topic, _, data, channel in self._messages(topics):
            camera = topics.index(topic)
            index, counts[camera] = counts[camera], counts[camera] + 1
            is_wanted = wanted is None or wanted[camera][index]
            if index == 0:
                decoders[camera] = self._decoder(topic, data, channel)
            if decoder := decoders[camera]:  # A frame needs those before it, so each is decoded.
                try:
                    packet = messages.payload(data, channel)[1]
                except UnreadableImage:
                    packet = np.zeros(0, np.uint8)
                yield from (Image(camera, *f) for f in decoder.frames(index, packet, is_wanted))
            elif is_wanted:
                yield Image(camera, index, partial(messages.still_image, data, channel))
        for camera, decoder in decoders.items():
            yield from (Image(camera, *frame) for frame in (decoder.flush() if decoder else ()))


def join_bag_parts(sources: Sequence[Source], threads: int | None) -> list[Source]:
    """Replace the bags that are parts of one recording by one source, where the first of them was.

    The returned bags decompress their data on `threads` threads.
    """
    bags = [source for source in sources if isinstance(source, Bag)]
    waiting, result = merge_related_parts([bag.parts for bag in bags]), list[Source]()
    for source in sources:
        if not isinstance(source, Bag):
            result.append(source)
        elif parts := next((group for group in waiting if source.parts[0] in group), None):
            waiting.remove(parts)
            result.append(Bag(source.path, parts, threads))
            if len(parts) > 1:
                log.info("%s: %d files are joined as one recording.", source.path, len(parts))
            else:
                note_other_parts(source.path)
    return result
