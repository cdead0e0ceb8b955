"""Reads Gyroflow's .gcsv: lines of `key,value`, and then a table of raw counts."""

import math
import re
from pathlib import Path

import numpy as np

from ...errors import InputError
from ...files import read_text
from ..tables.table import read_headed_table
from .columns import IMU, STANDARD_GRAVITY, LoggedImu, imu_from_table, with_log_finding

_SETTING = re.compile(r'(?m)^[" ]*(\w+)[" ]*[,;\t][" ]*(.*?)[",;\t ]*$')
_HEAD_CHARACTERS = 10_000


def _scale(path: Path, settings: dict[str, str], key: str, meaning: str) -> float:
    try:
        scale = float(settings.get(key, "").replace(",", "."))
    except ValueError:
        scale = math.nan
    if not 0 < abs(scale) < math.inf:
        raise InputError(
            f"{path}: needs a line `{key},FACTOR` above its table, which gives {meaning}."
        )
    return scale


def read_gcsv(path: Path) -> LoggedImu:
    head = read_text(path)[:_HEAD_CHARACTERS]
    settings = {key.lower(): value for key, value in _SETTING.findall(head)}
    if "ax" not in settings.get("t", "ax").lower():
        raise InputError(f"{path}: has no accelerometer. Log both sensors.")
    tick_s = _scale(path, settings, "tscale", "seconds")
    gyro = _scale(path, settings, "gscale", "rad/s")
    accel = _scale(path, settings, "ascale", "g") * STANDARD_GRAVITY
    stamp_ns, values, _ = read_headed_table(path, IMU, tick_s)
    if re.search(r'(?m)^"?\d+"?;|"-?\d+,\d{3}"', head) and (values % 1 > 0).any():
        raise InputError(
            f"{path}: a spreadsheet has saved it, so 1.234 may be a fraction or a count. Use the "
            "file that the logger wrote."
        )
    imu = imu_from_table(str(path), stamp_ns, values * np.repeat([gyro, accel], 3))
    if orientation := settings.get("orientation"):
        origin = "{source}, whose orientation {orientation} is not applied"
        return with_log_finding(imu, origin, source=path.name, orientation=orientation[:20])
    return with_log_finding(imu, "{source}", source=path.name)
