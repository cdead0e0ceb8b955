"""All of a calibration's files."""

from pathlib import Path

from ..estimation.result import Calibration
from ..files import write_files
from . import names
from .kalibr_text import results_text
from .kalibr_yaml import camchain_yaml, imu_yaml
from .poses import poses_csv
from .result_json import result_json


def write_results(
    calibration: Calibration, directory: Path, name: str, export_poses: bool
) -> list[Path]:
    contents = {
        names.CAMCHAIN: camchain_yaml(calibration),
        names.IMU: imu_yaml(calibration),
        names.TEXT: results_text(calibration),
        names.JSON: result_json(calibration),
    }
    if export_poses:
        contents[names.POSES] = poses_csv(calibration)
    return write_files(directory, {name + suffix: text for suffix, text in contents.items()})
