"""Recognises and reads rig files: Kalibr's, ROS's, OpenCV's and others', or a gtcalib result.

Each `read_` function takes a path. To take several things from one file, parse it once with
`read_document`, and pass that to the functions whose names end in `_in`.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import count, takewhile
from pathlib import Path

import numpy as np

from gtcalib_factors import ImuCalibration, geometry
from gtcalib_factors.arrays import Floats

from ..files import PathLike
from . import basalt, kalibr, opencv, ros, vins
from .boards import Board
from .document import Section, read_document
from .values import Camera, Imu

FORMAT_VERSION = 1  # Of result.json.


def is_result(document: Section) -> bool:
    """Whether it is a gtcalib result. Raises for one that failed, or that has a later format."""
    if "format_version" in document and document.number("format_version") > FORMAT_VERSION:
        raise document.error("was written by a later gtcalib. Upgrade to read it")
    if document.content.get("verdict") == "failed":
        raise document.error("holds a calibration that failed. Calibrate again")
    return "format_version" in document


def is_basalt(document: Section) -> bool:
    """Whether it is a calibration of Basalt's, which holds everything under one key."""
    return "value0" in document


def with_camera_chain(
    cameras: Sequence[Camera], T_body_cam: Sequence[Floats]
) -> tuple[Camera, ...]:
    """Return the cameras with T_cn_cnm1 computed from their poses in a common frame."""
    baselines = [
        None,
        *(
            geometry.inverse(np.array(T_body_cam[1:] or np.zeros((0, 4, 4))))
            @ np.array(T_body_cam)[:-1]
        ),
    ]
    return tuple(replace(c, T_cn_cnm1=T) for c, T in zip(cameras, baselines, strict=True))


def _sensor_cameras(documents: Sequence[Section]) -> tuple[Camera, ...]:
    cameras, poses = [], []
    for document in documents:
        folder = Path(document.place).resolve().parent.name  # A whole document's place is its path.
        camera = replace(kalibr.parse_camera(document), other_keys={})
        topic = f"/{folder}/image_raw" if folder.startswith("cam") else ""
        cameras.append(replace(camera, rostopic=camera.rostopic or topic))
        if "T_BS" in document:
            with document.checking():
                poses.append(geometry.rigid("T_BS", document.matrix("T_BS")))
    return with_camera_chain(cameras, poses) if len(poses) == len(cameras) else tuple(cameras)


def camera_entries(document: Section) -> list[Section]:
    """Return each camera's section, in a result or in a camchain."""
    return document.sections("cameras") if is_result(document) else kalibr.camera_sections(document)


def _is_sensor_file(document: Section) -> bool:
    """Whether it is one camera with Kalibr's keys, as EuRoC's sensor.yaml is."""
    return "camera_model" in document and "camera_matrix" not in document


def cameras_in(document: Section, resolution: tuple[int, int] | None = None) -> tuple[Camera, ...]:
    """Like `read_camchain`, for a parsed file. `resolution` is for an OpenCV file without one."""
    if is_basalt(document):
        return with_camera_chain(*basalt.parse_cameras(document.section("value0")))
    if _is_sensor_file(document):
        return _sensor_cameras([document])
    if vins.is_vins(document):
        return tuple(vins.parse_cameras(document))
    if "cam0" not in document and opencv.is_opencv(document):
        if ros.is_camera_info(document):
            return (ros.as_published(ros.parse_full_camera(document, False), document),)
        return tuple(opencv.parse_cameras(document, resolution))
    sections = camera_entries(document)
    cameras = tuple(kalibr.parse_camera(section) for section in sections)
    if not is_result(document):
        return cameras
    if "T_cam_imu" not in sections[0]:  # A result of `gtcalib cameras` stores T_cn_cnm1 itself.
        return tuple(replace(camera, other_keys={}) for camera in cameras)
    poses = [geometry.inverse(section.matrix("T_cam_imu")) for section in sections]
    with document.checking():
        return with_camera_chain([replace(camera, other_keys={}) for camera in cameras], poses)


def imu_in(document: Section) -> Imu:
    """Like `read_imu`, for a parsed file."""
    if is_basalt(document):
        return basalt.parse_imu(document.section("value0"))
    if is_result(document):
        return replace(kalibr.parse_imu(document.sections("imus")[0]), other_keys={})
    return kalibr.parse_imu(document.section("imu0") if "imu0" in document else document)


def further_imus_in(document: Section) -> list[Imu]:
    """Read the IMUs under the keys `imu1`, `imu2` and so on."""
    keys = takewhile(document.__contains__, (f"imu{index}" for index in count(1)))
    return [kalibr.parse_imu(document.section(key)) for key in keys]


def imu_calibration_in(document: Section, index: int = 0) -> ImuCalibration:
    """Like `read_imu_calibration`, for a parsed file."""
    if not is_result(document):
        return kalibr.parse_imu_calibration(document.section(f"imu{index}"))
    if index >= len(entries := document.sections("imus")):
        raise document.error(f"has no imu{index}")
    return kalibr.parse_imu_calibration(entries[index])


def cameras_in_all(
    documents: Sequence[Section], resolution: tuple[int, int] | None = None
) -> tuple[Camera, ...]:
    """Read the cameras of several files in order. EuRoC's files together also give T_cn_cnm1."""
    if all(map(_is_sensor_file, documents)):
        return _sensor_cameras(documents)
    return tuple(camera for document in documents for camera in cameras_in(document, resolution))


def read_camchain(path: PathLike) -> tuple[Camera, ...]:
    """Read the cameras of a Kalibr camchain, a result, or any other file in docs/inputs.md.

    Their extrinsics relative to the IMU are ignored.
    """
    return cameras_in(read_document(Path(path)))


def read_imu(path: PathLike) -> Imu:
    """Read an IMU's noise from Kalibr's imu.yaml, a EuRoC sensor.yaml, Basalt's JSON or a result.

    In Kalibr's file, the keys may be at the top level or under `imu0`.
    """
    return imu_in(read_document(Path(path)))


def read_imu_calibration(path: PathLike, index: int = 0) -> ImuCalibration:
    """Read an IMU's calibration from an output imu.yaml, or from a result, which has biases too."""
    return imu_calibration_in(read_document(Path(path)), index)


def read_target(path: PathLike) -> Board:
    """Read the board from Kalibr's target.yaml, Basalt's grid file, or a result."""
    document = read_document(Path(path))
    return kalibr.parse_target(document.section("target") if is_result(document) else document)
