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
from ..rig.document import Section, read_document
from ..rig.reading import imu_calibration_in, imu_in, is_basalt, is_result
from ..rig.stored import stored_cameras_in

log = logging.getLogger(__name__)


def _imu_file(result: Path, document: Section) -> Path:
    """The file with the IMU's noise: the result itself, or the imu.yaml beside a camchain."""
    if is_result(document) or is_basalt(document):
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
    """Write a stored calibration as `consumer` reads it, with the `chosen` cameras or all."""
    document = read_document(result)
    cameras, imu = stored_cameras_in(document), imu or _imu_file(result, document)
    if not set(chosen) <= set(range(len(cameras))) or len(set(chosen)) < len(chosen):
        raise InputError(
            f"--cameras: {result} has cameras 0 to {len(cameras) - 1}. Name each once."
        )
    if document.content.get("verdict") == "warning":
        log.warning(
            "%s: its verdict is `warning`. Read its findings before you rely on it.", result
        )
    imu_document = document if imu == result else read_document(imu)
    if is_basalt(imu_document):
        log.warning("%s: the IMU's biases and scales in Basalt's file are not carried over.", imu)
    calibrated = is_result(imu_document) or "imu0" in imu_document
    intrinsics = imu_calibration_in(imu_document) if calibrated else ImuCalibration()
    rig = Rig(
        str(result),
        [cameras[index] for index in chosen] or cameras,
        imu_in(imu_document),
        intrinsics,
    )
    contents = import_module(f"..output.exporters.{consumer.replace('-', '_')}", __package__).files(
        rig
    )
    check_outputs(directory, contents, [result, imu])
    write_files(directory, contents)
    return [directory / name for name in contents]
