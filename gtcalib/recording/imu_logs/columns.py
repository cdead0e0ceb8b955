"""The columns of IMU logs, and what a reader of one gives."""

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

Logged = tuple[ImuStream, Finding]  # The finding says where the samples are from.
Sensor = tuple[str, Ints, Floats]  # Its name for messages, its stamps in ns, and its readings.


def of_one_table(name: str, stamp_ns: Ints, values: Floats, topic: str = _TOPIC) -> ImuStream:
    """The columns are the gyroscope's, and then the accelerometer's. Three stand for both."""
    if not len(stamp_ns):
        raise InputError(f"{name}: has no samples. Export it again.")
    return ImuStream(name, topic, stamp_ns, values[:, :3], values[:, -3:])


def of_two_sensors(gyro: Sensor, accel: Sensor) -> ImuStream:
    both = merged(of_one_table(*gyro), of_one_table(*accel))
    if not len(both.stamp_ns):
        raise InputError(
            f"{gyro[0]}: shares no time with {accel[0]}. Give two logs of one run, on one clock."
        )
    return replace(both, name=gyro[0])


def logged(imu: ImuStream, origin: str, /, **values: Any) -> Logged:
    """Pair the samples with the finding that names their log. `origin` is part of its template."""
    template = "The IMU is read from " + origin + ". Its frame is that of the columns as logged."
    return imu, make_finding("imu-log", "info", template, **values)
