"""Bags from other writers than rosbags, which reads them.

A message is (topic, type, time received, fields).
"""

import pickle
import sqlite3
import subprocess
from contextlib import closing
from pathlib import Path

import pytest
import yaml
from mcap.reader import make_reader
from mcap_ros2.writer import Writer

_PARTS = {
    "std_msgs/Header": "builtin_interfaces/Time stamp\nstring frame_id",
    "builtin_interfaces/Time": "int32 sec\nuint32 nanosec",
    "geometry_msgs/Quaternion": "float64 x\nfloat64 y\nfloat64 z\nfloat64 w",
    "geometry_msgs/Vector3": "float64 x\nfloat64 y\nfloat64 z",
    "sensor_msgs/RegionOfInterest": (
        "uint32 x_offset\nuint32 y_offset\nuint32 height\nuint32 width\nbool do_rectify"
    ),
}
_PACKAGES = {"CompressedVideo": "foxglove_msgs", "FFMPEGPacket": "ffmpeg_image_transport_msgs"}
_NO_HEADER = {"CompressedVideo": "builtin_interfaces/Time timestamp\nstring frame_id"}
_FIELDS = {
    "Image": (
        "uint32 height\nuint32 width\nstring encoding\n"
        "uint8 is_bigendian\nuint32 step\nuint8[] data"
    ),
    "CompressedImage": "string format\nuint8[] data",
    "CompressedVideo": "uint8[] data\nstring format",
    # An early layout, which only the bag's own definition makes readable.
    "FFMPEGPacket": "uint8[] data\nint32 img_width\nint32 img_height\nstring encoding",
    "CameraInfo": (
        "uint32 height\nuint32 width\nstring distortion_model\nfloat64[] d\nfloat64[9] k\n"
        "float64[9] r\nfloat64[12] p\nuint32 binning_x\nuint32 binning_y\n"
        "sensor_msgs/RegionOfInterest roi"
    ),
    "Imu": (
        "geometry_msgs/Quaternion orientation\nfloat64[9] orientation_covariance\n"
        "geometry_msgs/Vector3 angular_velocity\nfloat64[9] angular_velocity_covariance\n"
        "geometry_msgs/Vector3 linear_acceleration\nfloat64[9] linear_acceleration_covariance"
    ),
}


def message(topic, kind, stamp_ns, delay_ns=3_000_000, **fields):
    sec, nanosec = divmod(int(stamp_ns), 10**9)
    header = {"stamp": {"sec": sec, "nanosec": nanosec}, "frame_id": "sensor"}
    return topic, kind, int(stamp_ns + delay_ns), {"header": header, **fields}


def image_message(topic, stamp_ns, image, encoding="mono8", **more):
    height, width = image.shape[:2]
    layout = {"height": height, "width": width, "step": image.nbytes // height, "is_bigendian": 0}
    return message(
        topic, "Image", stamp_ns, **layout, encoding=encoding, data=image.tobytes(), **more
    )


def info_message(topic, stamp_ns, **changes):
    fields = {
        "width": 64,
        "height": 48,
        "distortion_model": "plumb_bob",
        "d": [-0.2, 0.05, 0.0, 0.0, 0.0],
        "k": [50.0, 0.0, 32.0, 0.0, 51.0, 24.0, 0.0, 0.0, 1.0],
        "p": [45.0, 0.0, 33.0, -4.0, 0.0, 45.0, 23.0, 0.0, 0.0, 0.0, 1.0, 0.0],
    }
    return message(topic, "CameraInfo", stamp_ns, **fields | changes)


def imu_messages(topic, imu, **more):
    return [
        message(
            topic,
            "Imu",
            stamp,
            angular_velocity=dict(zip("xyz", gyro, strict=True)),
            linear_acceleration=dict(zip("xyz", accel, strict=True)),
            **more,
        )
        for stamp, gyro, accel in zip(
            imu.stamp_ns, imu.gyro.tolist(), imu.accel.tolist(), strict=True
        )
    ]


def _ros1(path, messages, compression):
    python = "/usr/bin/python3"
    probe = [python, "-c", "import rosbag, roslz4, sensor_msgs"]
    if not Path(python).exists() or subprocess.run(probe, capture_output=True).returncode:
        pytest.skip("needs Debian's python3-rosbag, python3-roslz4 and python3-sensor-msgs")
    script = Path(__file__).with_name("ros1_writer.py")
    subprocess.run([python, script, path, compression], input=pickle.dumps(messages), check=True)


def _mcap(path, messages):
    parts = "".join(f"\n{'=' * 80}\nMSG: {name}\n{text}" for name, text in _PARTS.items())
    with path.open("wb") as file, Writer(file) as writer:
        schemas = {
            kind: writer.register_msgdef(
                f"{_PACKAGES.get(kind, 'sensor_msgs')}/msg/{kind}",
                f"{_NO_HEADER.get(kind, 'std_msgs/Header header')}\n{text}{parts}",
            )
            for kind, text in _FIELDS.items()
        }
        for topic, kind, received_ns, fields in messages:
            writer.write_message(topic, schemas[kind], fields, received_ns, received_ns)


def _db3(path, messages):
    """With the tables of ROS 2 Foxy, which hold no message definitions."""
    _mcap(scratch := path.with_suffix(".tmp"), messages)
    kinds = {topic: kind for topic, kind, _, _ in messages}
    with closing(sqlite3.connect(path)) as database, database, scratch.open("rb") as file:
        database.executescript(
            "CREATE TABLE topics(id INTEGER PRIMARY KEY, name TEXT, type TEXT,"
            " serialization_format TEXT, offered_qos_profiles TEXT);"
            "CREATE TABLE messages(id INTEGER PRIMARY KEY, topic_id INTEGER, timestamp INTEGER,"
            " data BLOB);"
        )
        for number, (topic, kind) in enumerate(kinds.items()):
            row = number, topic, f"sensor_msgs/msg/{kind}"
            database.execute("INSERT INTO topics VALUES (?, ?, ?, 'cdr', '')", row)
        for _, channel, record in make_reader(file).iter_messages():
            row = list(kinds).index(channel.topic), record.log_time, record.data
            database.execute("INSERT INTO messages VALUES (NULL, ?, ?, ?)", row)
    scratch.unlink()


def _metadata(file, messages):
    kinds = {topic: kind for topic, kind, _, _ in messages}
    information = {
        "version": 4,
        "storage_identifier": "mcap" if file.suffix == ".mcap" else "sqlite3",
        "relative_file_paths": [file.name],
        "duration": {"nanoseconds": messages[-1][2] - messages[0][2]},
        "starting_time": {"nanoseconds_since_epoch": messages[0][2]},
        "message_count": len(messages),
        "topics_with_message_count": [
            {
                "topic_metadata": {
                    "name": topic,
                    "type": f"sensor_msgs/msg/{kind}",
                    "serialization_format": "cdr",
                },
                "message_count": sum(entry[0] == topic for entry in messages),
            }
            for topic, kind in kinds.items()
        ],
    }
    file.with_name("metadata.yaml").write_text(
        yaml.safe_dump({"rosbag2_bagfile_information": information})
    )


FORMS = ("ros1-none", "ros1-bz2", "ros1-lz4", "file-mcap", "file-db3", "folder-mcap", "folder-db3")


def write_bag(folder, form, messages):
    messages = sorted(messages, key=lambda entry: entry[2])
    layout, kind = form.split("-")
    if layout == "ros1":
        _ros1(folder / "run.bag", messages, kind)
        return folder / "run.bag"
    path = folder / (f"run.{kind}" if layout == "file" else f"run/run_0.{kind}")
    path.parent.mkdir(exist_ok=True)
    (_mcap if kind == "mcap" else _db3)(path, messages)
    if layout == "folder":
        _metadata(path, messages)
    return path if layout == "file" else path.parent
