"""A folder of images as a compressed bag of raw ones, as a robot records it."""

import heapq
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from rosbags import rosbag1, rosbag2

from gtcalib.recording.source import open_source
from gtcalib.simulation.ros_messages import MessageBuilder

# Each ROS 2 form's storage, and what is compressed: the file, each message, or the MCAP's chunks.
_ROS2 = {
    "db3.zstd": ("SQLITE3", "FILE"),
    "zstd messages": ("SQLITE3", "MESSAGE"),
    "zstd MCAP": ("MCAP", "STORAGE"),
}
FORMS = ("bz2", *_ROS2)


def _messages(folder: Path, build: MessageBuilder) -> Iterator[tuple[int, str, Any]]:
    source = open_source(folder)
    streams = source.read(source.camera_topics(), source.imu_topics())

    def images() -> Iterator[tuple[int, str, Any]]:
        for image in streams.images([camera.wanted for camera in streams.cameras]):
            camera = streams.cameras[image.camera]
            stamp = int(camera.stamp_ns[image.index])
            yield stamp, camera.topic, build.image(stamp, image.decode())

    (imu,) = streams.imus
    return heapq.merge(images(), build.imu_samples(imu, imu.topic), key=lambda entry: entry[0])


def write_packed(folder: Path, form: str, directory: Path) -> Path:
    ros1, path = form not in _ROS2, directory / form.replace(" ", "-").replace(".", "-")
    build = MessageBuilder(ros1)
    store = build.store
    bag: Any
    if ros1:
        bag = rosbag1.Writer(path := path.with_suffix(".bag"))
        bag.set_compression(rosbag1.Writer.CompressionFormat.BZ2)
    else:
        storage, mode = _ROS2[form]
        bag = rosbag2.Writer(path, version=8, storage_plugin=rosbag2.StoragePlugin[storage])
        bag.set_compression(rosbag2.CompressionMode[mode], rosbag2.CompressionFormat.ZSTD)
    serialize, links = store.serialize_ros1 if ros1 else store.serialize_cdr, {}
    with bag:
        for stamp, topic, message in _messages(folder, build):
            kind = message.__msgtype__
            if topic not in links:
                links[topic] = bag.add_connection(topic, kind, typestore=store)
            bag.write(links[topic], stamp, serialize(message, kind))
    return path
