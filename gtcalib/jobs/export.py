"""The job of `gtcalib export`."""

import json
import logging
import re
import textwrap
from collections.abc import Callable, Sequence
from functools import cache
from importlib import import_module
from pathlib import Path

from gtcalib_factors import ImuCalibration

from ..errors import InputError
from ..files import check_outputs, write_files
from ..output import names
from ..output.exporters.rig import Rig
from ..rig.calibration_conditions import CalibrationConditions, conditions_in
from ..rig.document import Section, read_document
from ..rig.reading import imu_calibration_in, imu_in, is_basalt, is_result
from ..rig.stored import stored_cameras_in

log = logging.getLogger(__name__)


def _imu_file(result: Path, document: Section) -> Path:
    """Find the file with the IMU's noise: the result itself, or the imu.yaml beside a camchain."""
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


def _circumstances(result: Path, read: Callable[[Path], Section]) -> CalibrationConditions:
    """Read how the calibration was made, from the result or from the JSON beside a camchain."""
    if is_result(document := read(result)):
        return conditions_in(document)
    beside = result.with_name(result.name.replace(names.CAMCHAIN, names.JSON))
    if beside == result or not beside.is_file():
        return CalibrationConditions()
    return conditions_in(read(beside))


def _with_caveats(name: str, text: str, caveats: Sequence[str]) -> str:
    """Add the caveats to a file: as comments after the header, or in JSON under `notes`."""
    if name.endswith(".json"):
        return json.dumps(json.loads(text) | {"notes": caveats}, indent=4) + "\n"
    header = text[: text.index("\n") + 1] if text.startswith(("%YAML", "<?xml")) else ""
    lines = [line for caveat in caveats for line in textwrap.wrap(f"Note: {caveat}", 90)]
    if name.endswith(".urdf"):  # A comment in XML may not hold two dashes in a row.
        comments = (f"<!-- {re.sub('-(?=-)', '- ', line)} -->\n" for line in lines)
    else:
        comments = (f"# {line}\n" for line in lines)
    return header + "".join(comments) + text[len(header) :]


def export(
    result: Path,
    imu: Path | None,
    consumer: str,
    directory: Path,
    chosen: Sequence[int] = (),
    restamped: bool = False,
) -> list[Path]:
    """Write a stored calibration as `consumer` reads it, with the `chosen` cameras or all.

    `restamped` promises that the consumer's stamps are mapped as --perform-synchronization does.
    """
    read = cache(read_document)
    document = read(result)
    cameras, imu = stored_cameras_in(document), imu or _imu_file(result, document)
    if not set(chosen) <= set(range(len(cameras))) or len(set(chosen)) < len(chosen):
        raise InputError(
            f"--cameras: {result} has cameras 0 to {len(cameras) - 1}. Name each once."
        )
    if (circumstances := _circumstances(result, read)).synchronized and not restamped:
        raise InputError(
            f"{result}: was made with --perform-synchronization, so its time offset is wrong for "
            "the header stamps that odometry reads. Calibrate without that flag, or, if your "
            "driver now stamps with the receiver's clock, pass --restamped."
        )
    imu_document = read(imu)
    if is_basalt(imu_document):
        log.warning("%s: the IMU's biases and scales in Basalt's file are not carried over.", imu)
    calibrated = is_result(imu_document) or "imu0" in imu_document
    intrinsics = imu_calibration_in(imu_document) if calibrated else ImuCalibration()
    rig = Rig(
        str(result),
        [cameras[index] for index in chosen] or cameras,
        imu_in(imu_document),
        intrinsics,
        chosen or range(len(cameras)),
        circumstances,
        list(circumstances.caveats()),
    )
    exporter = import_module(f"..output.exporters.{consumer.replace('-', '_')}", __package__)
    contents = exporter.files(rig)
    if caveats := list(dict.fromkeys(rig.caveats)):
        contents = {name: _with_caveats(name, text, caveats) for name, text in contents.items()}
    for caveat in caveats:
        log.warning("%s", caveat)
    check_outputs(directory, contents, [result, imu])
    write_files(directory, contents)
    return [directory / name for name in contents]
