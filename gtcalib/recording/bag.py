"""ROS 1 bags, and ROS 2 bags as db3 or MCAP, through rosbags."""

import logging
import os
import re
import struct
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any
from urllib.parse import quote

import numpy as np
from rosbags import rosbag1, rosbag2
from rosbags.serde import SerdeError
from rosbags.typesys import Stores, get_typestore

from gtcalib_factors.arrays import Bools

from ..errors import InputError
from .pixels import decode_compressed, decode_raw
from .streams import CameraStream, Grey, Image, ImuStream, Streams, UnreadableImage

log = logging.getLogger(__name__)

_RAW, _COMPRESSED = "sensor_msgs/msg/Image", "sensor_msgs/msg/CompressedImage"
_IMU, _VECTOR = "sensor_msgs/msg/Imu", "geometry_msgs/msg/Vector3Stamped"


class _UriPath(type(Path())):  # type: ignore[misc]
    """rosbags formats a db3's path into a URI, where `#`, `?` and `%` must be escaped."""

    def __format__(self, _: str) -> str:
        return quote(os.fsencode(self))


def _note_missing_parts(path: Path) -> None:
    for store in sorted(path.glob("*.db3")) if path.is_dir() else [path]:
        if (wal := store.with_name(f"{store.name}-wal")).is_file() and wal.stat().st_size:
            log.warning(
                "%s: the messages in %s are not read. To merge them, copy the folder, and run "
                "`sqlite3 FILE 'PRAGMA wal_checkpoint'` on the copy.",
                *(store, wal.name),
            )
    if path.is_file() and (stem := re.fullmatch(r"(.*_)\d+", path.stem)):
        pattern = re.escape(stem[1]) + r"\d+" + re.escape(path.suffix)
        if (count := sum(bool(re.fullmatch(pattern, p.name)) for p in path.parent.iterdir())) > 1:
            log.warning(
                "%s: is one of %d files that may be parts of a split bag, and only it is read. For "
                "all the parts of a ROS 2 bag, give its folder.",
                *(path, count),
            )


class Bag:
    def __init__(self, path: Path) -> None:
        self.path = path
        self._is_ros1 = path.is_file() and path.suffix.lower() not in (".db3", ".mcap")
        if not self._is_ros1:
            _note_missing_parts(path)
        # Only standard messages are read, so the bag's own definitions need not be sound.
        store = get_typestore(Stores.ROS1_NOETIC if self._is_ros1 else Stores.ROS2_HUMBLE)
        self._deserialize: Any = store.deserialize_ros1 if self._is_ros1 else store.deserialize_cdr
        with self._open() as reader:
            self._types: dict[str, str] = {c.topic: c.msgtype for c in reader.connections}

    @contextmanager
    def _open(self) -> Iterator[Any]:
        try:
            opened = (
                rosbag1.Reader(self.path) if self._is_ros1 else rosbag2.Reader(_UriPath(self.path))
            )
            with opened as reader:
                yield reader
        except InputError:
            raise
        except Exception as error:  # A damaged file fails anywhere, in several libraries.
            repair = (
                "`rosbag reindex`"
                if self._is_ros1
                else "`mcap recover` or `sqlite3 FILE .recover`, then `ros2 bag reindex`"
            )
            raise InputError(
                f"{self.path}: cannot be read as a ROS {1 if self._is_ros1 else 2} bag "
                f"({str(error).rstrip('.') or type(error).__name__:.200}). If the recording was "
                f"cut off, repair a copy with {repair}."
            ) from None

    def _messages(self, topics: Sequence[str]) -> Iterator[tuple[str, int, bytes]]:
        with self._open() as reader:
            connections = [c for c in reader.connections if c.topic in topics]
            for connection, received_ns, data in reader.messages(connections):
                yield connection.topic, received_ns, data

    def camera_topics(self) -> list[str]:
        """Each camera once, where it was recorded both raw and compressed."""
        topics = sorted(t for t, kind in self._types.items() if kind in (_RAW, _COMPRESSED))
        return [t for t in topics if t.rpartition("/")[0] not in topics]

    def imu_topics(self) -> list[str]:
        return sorted(topic for topic, kind in self._types.items() if kind == _IMU)

    def _find(self, topic: str, kinds: Sequence[str]) -> str:
        for name in (topic, "/" + topic, topic.lstrip("/"), topic + "/compressed"):
            if self._types.get(name) in kinds:
                return name
        listed = ", ".join(
            f"{name} ({kind.rpartition('/')[2]})" for name, kind in sorted(self._types.items())
        )
        raise InputError(
            f"{self.path}: has no {kinds[0].rpartition('/')[2]} topic {topic or '(none is set)'}. "
            f"It has: {listed or 'no topics'}. Set rostopic to one of these."
        )

    def _header_stamp_ns(self, data: bytes) -> int:
        """Without deserializing. ROS 1 starts with a counter, and CDR with its byte order."""
        layout = "<II" if self._is_ros1 else "<iI" if data[1] & 1 else ">iI"
        seconds, nanoseconds = struct.unpack_from(layout, data, 4)
        return seconds * 10**9 + nanoseconds

    def _sample(self, data: bytes, kind: str) -> tuple[float, ...]:
        """A lone vector, from a sensor with a topic of its own, stands for both readings."""
        message = self._deserialize(data, kind)
        gyro = message.vector if kind == _VECTOR else message.angular_velocity
        accel = message.vector if kind == _VECTOR else message.linear_acceleration
        return gyro.x, gyro.y, gyro.z, accel.x, accel.y, accel.z

    def _decode(self, data: bytes, kind: str) -> Grey:
        try:
            image = self._deserialize(data, kind)
        except (SerdeError, ValueError, AssertionError, struct.error):
            raise UnreadableImage("its message is corrupt") from None
        if kind == _COMPRESSED:
            return decode_compressed(image.data)
        return decode_raw(
            image.data, image.encoding, image.width, image.height, image.step, image.is_bigendian
        )

    def read(
        self, camera_topics: Sequence[str], imu_topics: Sequence[str], prefer_images: bool = False
    ) -> Streams:
        topics = [self._find(topic, (_RAW, _COMPRESSED)) for topic in camera_topics]
        if len(set(topics)) < len(topics):
            raise InputError(
                f"{self.path}: two cameras would be read from one of {', '.join(topics)}. Give "
                "each its own rostopic."
            )
        imu_topics = [self._find(topic, (_IMU, _VECTOR)) for topic in imu_topics]
        times: dict[str, list[tuple[int, int]]] = {topic: [] for topic in (*topics, *imu_topics)}
        samples: dict[str, list[tuple[float, ...]]] = {topic: [] for topic in imu_topics}
        for topic, received_ns, data in self._messages(list(times)):
            try:
                times[topic].append((self._header_stamp_ns(data), received_ns))
                if topic in imu_topics:
                    samples[topic].append(self._sample(data, self._types[topic]))
            except (SerdeError, ValueError, AssertionError, IndexError, struct.error):
                raise InputError(
                    f"{self.path}: message {len(times[topic])} of {topic} is corrupt. Record "
                    "again, or filter it out."
                ) from None
        for topic, stamps in times.items():
            if not stamps:
                raise InputError(f"{self.path}: {topic} has no messages. Record it again.")
        clocks = {topic: np.array(stamps, np.int64).T for topic, stamps in times.items()}
        cameras = [CameraStream.of_images(f"{self.path}: {t}", t, *clocks[t]) for t in topics]
        imus = []
        for topic in imu_topics:
            (stamp_ns, received), values = clocks[topic], np.array(samples[topic])
            name = f"{self.path}: {topic}"
            imus.append(ImuStream(name, topic, stamp_ns, values[:, :3], values[:, 3:], received))
        return Streams(str(self.path), tuple(cameras), tuple(imus), partial(self._images, topics))

    def _images(self, topics: list[str], wanted: Sequence[Bools]) -> Iterator[Image]:
        counts = [0] * len(topics)
        for topic, _, data in self._messages(topics):
            camera = topics.index(topic)
            if wanted[camera][counts[camera]]:
                yield Image(camera, counts[camera], partial(self._decode, data, self._types[topic]))
            counts[camera] += 1
