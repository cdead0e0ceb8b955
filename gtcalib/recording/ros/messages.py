"""Parses ROS messages: stamps, IMU readings, images and camera descriptions."""

import dataclasses
import struct
from contextlib import suppress
from functools import cache
from typing import Any

import numpy as np

from ..pixels import decode_compressed, decode_raw
from ..streams import Grey, UnreadableImage
from .bag_files import Channel

_RAW, _COMPRESSED = "sensor_msgs/msg/Image", "sensor_msgs/msg/CompressedImage"
_FOXGLOVE, _FFMPEG = (
    "foxglove_msgs/msg/CompressedVideo",
    "ffmpeg_image_transport_msgs/msg/FFMPEGPacket",
)
IMU, _VECTOR = "sensor_msgs/msg/Imu", "geometry_msgs/msg/Vector3Stamped"
CAMERA_INFO = "sensor_msgs/msg/CameraInfo"
IMAGE_KINDS = (_RAW, _COMPRESSED, _FOXGLOVE, _FFMPEG)
IMU_KINDS = (IMU, _VECTOR)
# What the functions here raise for a bad message.
MALFORMED = (ValueError, IndexError, struct.error)

# Video messages have changed between versions, so these serve only a bag that has no definitions.
_USUAL_FIELDS = {
    _FOXGLOVE: "builtin_interfaces/Time timestamp, string frame_id, uint8[] data, string format",
    _FFMPEG: (
        "std_msgs/Header header, int32 width, int32 height, string encoding, uint64 pts, "
        "uint8 flags, bool is_bigendian, uint8[] data"
    ),
}


@cache
def _typestore(ros1: bool, kind: str = "", definition: str = "") -> Any:
    """Return rosbags' store of the standard message types, with the video type `kind` if given."""
    # rosbags is slow to import.
    from rosbags.typesys import Stores, TypesysError, get_types_from_msg, get_typestore

    store = get_typestore(Stores.ROS1_NOETIC if ros1 else Stores.ROS2_HUMBLE)
    if kind:
        types = get_types_from_msg(_USUAL_FIELDS[kind].replace(", ", "\n"), kind)
        with suppress(TypesysError):  # The definition is in IDL, or is invalid.
            types = get_types_from_msg(definition, kind) if definition else types
        store.register({kind: types[kind]})
    return store


def _parsed(data: bytes, channel: Channel) -> Any:
    # The bag's own definitions of standard messages are not used, so they need not be valid.
    own = (channel.kind, channel.definition) if channel.kind in _USUAL_FIELDS else ()
    store = _typestore(channel.ros1, *own)
    parse = store.deserialize_ros1 if channel.ros1 else store.deserialize_cdr
    try:
        return parse(data, channel.kind)
    except Exception as error:  # Its generated code fails in several ways.
        raise ValueError(error) from None


def stamp_ns(data: bytes, channel: Channel) -> int:
    """Read a message's header stamp without parsing the rest.

    Four bytes come before it: a sequence number in ROS 1, and the byte order in CDR.
    """
    layout = "<II" if channel.ros1 else "<iI" if data[1] & 1 else ">iI"
    offset = 0 if channel.ros1 and channel.kind == _FOXGLOVE else 4
    seconds, nanoseconds = struct.unpack_from(layout, data, offset)
    return seconds * 10**9 + nanoseconds


def readings(data: bytes, channel: Channel) -> tuple[float, ...]:
    """Return the angular velocity and the specific force, as six numbers.

    A Vector3Stamped, from a sensor with a topic of its own, is returned as both.
    """
    message = _parsed(data, channel)
    gyro = message.vector if channel.kind == _VECTOR else message.angular_velocity
    accel = message.vector if channel.kind == _VECTOR else message.linear_acceleration
    return gyro.x, gyro.y, gyro.z, accel.x, accel.y, accel.z


def _image(data: bytes, channel: Channel) -> Any:
    try:
        return _parsed(data, channel)
    except MALFORMED:
        raise UnreadableImage("its message is corrupt") from None


def payload(data: bytes, channel: Channel) -> tuple[str, np.ndarray]:
    """Return an image message's declared encoding and its bytes."""
    image = _image(data, channel)
    return getattr(image, "format", None) or getattr(image, "encoding", ""), image.data


def still_image(data: bytes, channel: Channel) -> Grey:
    image = _image(data, channel)
    if channel.kind != _RAW:
        return decode_compressed(image.data)
    return decode_raw(
        image.data, image.encoding, image.width, image.height, image.step, image.is_bigendian
    )


def fields(data: bytes, channel: Channel) -> dict[str, Any]:
    """Return a message's fields as plain values, as `rostopic echo` would print them."""
    content = dataclasses.asdict(_parsed(data, channel))
    return {k: v.tolist() if isinstance(v, np.ndarray) else v for k, v in content.items()}
