"""Rig files as people have them: Kalibr's, Basalt's, EuRoC's, or a result of ours."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from gtcalib_factors import ImuCalibration, rotations
from gtcalib_factors.arrays import Floats

from ..files import PathLike
from . import basalt, kalibr
from .boards import Board
from .document import Section, read_document
from .values import Camera, Imu

FORMAT_VERSION = 1  # Of result.json.


def is_result(document: Section) -> bool:
    if "format_version" in document and document.number("format_version") > FORMAT_VERSION:
        raise document.error("was written by a later gtcalib. Upgrade to read it")
    if document.content.get("verdict") == "failed":
        raise document.error("holds a calibration that failed. Calibrate again")
    return "format_version" in document


def chained(cameras: Sequence[Camera], T_body_cam: Sequence[Floats]) -> tuple[Camera, ...]:
    """With the T_cn_cnm1 that their poses imply."""
    baselines = [
        None,
        *(
            rotations.inverse(np.array(T_body_cam[1:] or np.zeros((0, 4, 4))))
            @ np.array(T_body_cam)[:-1]
        ),
    ]
    return tuple(replace(c, T_cn_cnm1=T) for c, T in zip(cameras, baselines, strict=True))


def read_sensor_cameras(paths: Sequence[Path]) -> tuple[Camera, ...]:
    """From a EuRoC sensor.yaml for each camera. Its folder's name gives the topic."""
    cameras, poses = [], []
    for path in paths:
        document, folder = read_document(path), path.resolve().parent.name
        camera = replace(kalibr.parse_camera(document), other_keys={})
        topic = f"/{folder}/image_raw" if folder.startswith("cam") else ""
        cameras.append(replace(camera, rostopic=camera.rostopic or topic))
        if "T_BS" in document:
            with document.checking():
                poses.append(rotations.rigid("T_BS", document.matrix("T_BS")))
    return chained(cameras, poses) if len(poses) == len(cameras) else tuple(cameras)


def camera_entries(document: Section) -> list[Section]:
    return document.sections("cameras") if is_result(document) else kalibr.camera_sections(document)


def read_camchain(path: PathLike) -> tuple[Camera, ...]:
    """The cameras of a Kalibr camchain, a Basalt calibration, a EuRoC sensor.yaml or a result.

    Where they sit relative to the IMU is ignored.
    """
    document = read_document(Path(path))
    if "value0" in document:
        return chained(*basalt.parse_cameras(document.section("value0")))
    if "camera_model" in document:
        return read_sensor_cameras([Path(path)])
    sections = camera_entries(document)
    cameras = tuple(kalibr.parse_camera(section) for section in sections)
    if not is_result(document):
        return cameras
    if "T_cam_imu" not in sections[0]:  # Of `gtcalib cameras`, which has the chain itself.
        return tuple(replace(camera, other_keys={}) for camera in cameras)
    poses = [rotations.inverse(section.matrix("T_cam_imu")) for section in sections]
    with document.checking():
        return chained([replace(camera, other_keys={}) for camera in cameras], poses)


def read_imu(path: PathLike) -> Imu:
    """Kalibr's imu.yaml, flat or under `imu0`; a EuRoC sensor.yaml; Basalt's; or a result."""
    document = read_document(Path(path))
    if "value0" in document:
        return basalt.parse_imu(document.section("value0"))
    if is_result(document):
        return replace(kalibr.parse_imu(document.sections("imus")[0]), other_keys={})
    return kalibr.parse_imu(document.section("imu0") if "imu0" in document else document)


def read_imu_calibration(path: PathLike, index: int = 0) -> ImuCalibration:
    """From the imu.yaml that a calibration writes or, with its biases, from a result."""
    document = read_document(Path(path))
    if not is_result(document):
        return kalibr.parse_imu_calibration(document.section(f"imu{index}"))
    if index >= len(entries := document.sections("imus")):
        raise document.error(f"has no imu{index}")
    return kalibr.parse_imu_calibration(entries[index])


def read_target(path: PathLike) -> Board:
    """Kalibr's target.yaml, Basalt's grid file, or a result."""
    document = read_document(Path(path))
    return kalibr.parse_target(document.section("target") if is_result(document) else document)
