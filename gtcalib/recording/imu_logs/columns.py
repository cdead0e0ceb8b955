"""The column names of IMU logs, and the functions that turn their tables into streams."""

from dataclasses import replace
from typing import Any

from gtcalib_factors.arrays import Floats, Ints

from ...errors import InputError
from ...findings import Finding, make_finding
from ..streams import ImuStream
from ..tables.table import Schema
from .merging import merged

STANDARD_GRAVITY = 9.80665  # What loggers mean by 1 g.
_TOPIC = "/imu0"
_SHORTEST_STEP_S = 9e-5
_SENSORS = {
    "w": "w|w_rs_s|omega|g|gyr|gyro|gyroscope|angular_velocity|ang_vel",
    "a": "a|a_rs_s|alpha|acc|accel|accelerometer|acceleration|linear_acceleration|lin_acc",
}


def _columns(sensors: dict[str, str]) -> dict[str, str]:
    return {
        sensor + axis: f"({names})_?{axis}|{axis}_?({names})"
        for sensor, names in sensors.items()
        for axis in "xyz"
    }


IMU = Schema(_columns(_SENSORS), _SHORTEST_STEP_S)
ONE_SENSOR = Schema(_columns({"": "|".join(["", *_SENSORS.values()])}), _SHORTEST_STEP_S)

LoggedImu = tuple[ImuStream, Finding]  # The finding says where the samples are from.
Sensor = tuple[str, Ints, Floats]  # Its name for messages, its stamps in ns, and its readings.


def imu_from_table(name: str, stamp_ns: Ints, values: Floats, topic: str = _TOPIC) -> ImuStream:
    """Make a stream from three gyroscope columns followed by three accelerometer columns.

    If the table has only three columns, they are used for both sensors.
    """
    if not len(stamp_ns):
        raise InputError(f"{name}: has no samples. Export it again.")
    return ImuStream(name, topic, stamp_ns, values[:, :3], values[:, -3:])


def imu_from_two_sensors(gyro: Sensor, accel: Sensor) -> ImuStream:
    both = merged(imu_from_table(*gyro), imu_from_table(*accel))
    if not len(both.stamp_ns):
        raise InputError(
            f"{gyro[0]}: shares no time with {accel[0]}. Give two logs of one run, on one clock."
        )
    return replace(both, name=gyro[0])


def with_log_finding(imu: ImuStream, origin: str, /, **values: Any) -> LoggedImu:
    """Pair the samples with the finding that names their log. `origin` is part of its template."""
    template = "The IMU is read from " + origin + ". Its frame is that of the columns as logged."
    return imu, make_finding("imu-log", "info", template, **values)
