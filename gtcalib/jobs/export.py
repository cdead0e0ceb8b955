"""The job of `gtcalib export`."""

import logging
from collections.abc import Sequence
from importlib import import_module
from pathlib import Path

from gtcalib_factors import ImuCalibration

from ..errors import InputError
from ..files import check_outputs, write_files
from ..output import names
from ..output.exporters.rig import Rig
from ..rig.document import read_document
from ..rig.reading import is_result, read_imu, read_imu_calibration
from ..rig.stored import read_stored

log = logging.getLogger(__name__)


def _imu_file(result: Path, given: Path | None) -> Path:
    if given:
        return given
    if is_result(document := read_document(result)) or "value0" in document:
        return result
    beside = result.with_name(
        result.name.replace(names.CAMCHAIN, names.IMU).replace("camchain-imucam-", "imu-")
    )
    if beside == result or not beside.is_file():
        raise InputError(
            f"{result}: has no IMU noise, and no imu.yaml of that name is beside it. Give one "
            "with --imu."
        )
    return beside


def export(
    result: Path, imu: Path | None, consumer: str, directory: Path, chosen: Sequence[int] = ()
) -> list[Path]:
    cameras, imu = read_stored(result), _imu_file(result, imu)
    if not set(chosen) <= set(range(len(cameras))) or len(set(chosen)) < len(chosen):
        raise InputError(
            f"--cameras: {result} has cameras 0 to {len(cameras) - 1}. Name each once."
        )
    if read_document(result).content.get("verdict") == "warning":
        log.warning(
            "%s: its verdict is `warning`. Read its findings before you rely on it.", result
        )
    document = read_document(imu)
    if "value0" in document:
        log.warning("%s: the IMU's biases and scales in Basalt's file are not carried over.", imu)
    intrinsics = (
        read_imu_calibration(imu) if is_result(document) or "imu0" in document else ImuCalibration()
    )
    rig = Rig(
        str(result), [cameras[index] for index in chosen] or cameras, read_imu(imu), intrinsics
    )
    contents = import_module(f"..output.exporters.{consumer.replace('-', '_')}", __package__).files(
        rig
    )
    check_outputs(directory, contents, [result, imu])
    write_files(directory, contents)
    return [directory / name for name in contents]
