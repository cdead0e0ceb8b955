"""Building the ROS messages of a camera and an IMU, to write them to a bag."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from rosbags.typesys import Stores, get_typestore

from gtcalib_factors import ImuSamples

from ..recording.streams import Grey, ImuStream


class MessageBuilder:
    """Builds messages for ROS 1 or ROS 2. `store` has their types, and serializes them."""

    def __init__(self, ros1: bool = True) -> None:
        self.store = get_typestore(Stores.ROS1_NOETIC if ros1 else Stores.ROS2_HUMBLE)
        self._sequence = (0,) if ros1 else ()  # Only ROS 1's header has a sequence number.

    def _new(self, kind: str, *values: Any) -> Any:
        return self.store.types[kind.replace("/", "/msg/")](*values)

    def _header(self, stamp_ns: int) -> Any:
        time = self._new("builtin_interfaces/Time", *divmod(stamp_ns, 10**9))
        return self._new("std_msgs/Header", *self._sequence, time, "")

    def image(self, stamp_ns: int, image: Grey) -> Any:
        layout = *image.shape, "mono8", 0, image.shape[1]
        return self._new("sensor_msgs/Image", self._header(stamp_ns), *layout, image.ravel())

    def imu_samples(
        self, imu: ImuSamples | ImuStream, topic: str
    ) -> Iterator[tuple[int, str, Any]]:
        """Yield the stamp, the topic and the message of each sample."""
        unknown = np.zeros(9)
        # A covariance that starts with -1 is how ROS says that there is no orientation.
        orientation = self._new("geometry_msgs/Quaternion", 0, 0, 0, 1), -np.eye(1, 9)[0]
        for stamp_ns, *readings in zip(imu.stamp_ns.tolist(), imu.gyro, imu.accel, strict=True):
            gyro, accel = (self._new("geometry_msgs/Vector3", *reading) for reading in readings)
            values = self._header(stamp_ns), *orientation, gyro, unknown, accel, unknown
            yield stamp_ns, topic, self._new("sensor_msgs/Imu", *values)
