"""A folder of images as a compressed bag of raw ones, as a robot records it."""

import heapq
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_typestore

from gtcalib.recording.source import open_source

# Each ROS 2 form's storage, and what is compressed: the file, each message, or the MCAP's chunks.
_ROS2 = {
    "db3.zstd": ("SQLITE3", "FILE"),
    "zstd messages": ("SQLITE3", "MESSAGE"),
    "zstd MCAP": ("MCAP", "STORAGE"),
}
FORMS = ("bz2", *_ROS2)


def _messages(folder: Path, store: Any, ros1: bool) -> Iterator[tuple[int, str, Any]]:
    source = open_source(folder)
    streams = source.read(source.camera_topics(), source.imu_topics())

    def new(kind: str, *values: Any) -> Any:
        return store.types[kind.replace("/", "/msg/")](*values)

    def header(stamp: int) -> Any:
        time = new("builtin_interfaces/Time", *divmod(stamp, 10**9))
        return new("std_msgs/Header", *[0] * ros1, time, "")

    def images() -> Iterator[tuple[int, str, Any]]:
        for image in streams.images([camera.wanted for camera in streams.cameras]):
            camera, grey = streams.cameras[image.camera], image.decode()
            stamp, layout = (
                int(camera.stamp_ns[image.index]),
                (*grey.shape, "mono8", 0, grey.shape[1]),
            )
            yield (
                stamp,
                camera.topic,
                new("sensor_msgs/Image", header(stamp), *layout, grey.ravel()),
            )

    def samples() -> Iterator[tuple[int, str, Any]]:
        (imu,), unknown = streams.imus, np.zeros(9)
        orientation = new("geometry_msgs/Quaternion", 0, 0, 0, 1), unknown
        for stamp, *readings in zip(imu.stamp_ns.tolist(), imu.gyro, imu.accel, strict=True):
            gyro, accel = (new("geometry_msgs/Vector3", *reading) for reading in readings)
            values = header(stamp), *orientation, gyro, unknown, accel, unknown
            yield stamp, imu.topic, new("sensor_msgs/Imu", *values)

    return heapq.merge(images(), samples(), key=lambda message: message[0])


def write_packed(folder: Path, form: str, directory: Path) -> Path:
    ros1, path = form not in _ROS2, directory / form.replace(" ", "-").replace(".", "-")
    store = get_typestore(Stores.ROS1_NOETIC if ros1 else Stores.ROS2_HUMBLE)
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
        for stamp, topic, message in _messages(folder, store, ros1):
            kind = message.__msgtype__
            if topic not in links:
                links[topic] = bag.add_connection(topic, kind, typestore=store)
            bag.write(links[topic], stamp, serialize(message, kind))
    return path
