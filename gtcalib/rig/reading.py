"""Rig files as people have them: Kalibr's, ROS's, OpenCV's and others', or a result of ours.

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
    """Whether it is a result of ours. One that failed, or is of a later format, is refused."""
    if "format_version" in document and document.number("format_version") > FORMAT_VERSION:
        raise document.error("was written by a later gtcalib. Upgrade to read it")
    if document.content.get("verdict") == "failed":
        raise document.error("holds a calibration that failed. Calibrate again")
    return "format_version" in document


def is_basalt(document: Section) -> bool:
    """Whether it is a calibration of Basalt's, which holds everything under one key."""
    return "value0" in document


def chained(cameras: Sequence[Camera], T_body_cam: Sequence[Floats]) -> tuple[Camera, ...]:
    """With the T_cn_cnm1 that their poses imply."""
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
    return chained(cameras, poses) if len(poses) == len(cameras) else tuple(cameras)


def camera_entries(document: Section) -> list[Section]:
    """Each camera's section, in a result or in a camchain."""
    return document.sections("cameras") if is_result(document) else kalibr.camera_sections(document)


def _is_sensor_file(document: Section) -> bool:
    """Whether it is one camera in Kalibr's words, as EuRoC's sensor.yaml is."""
    return "camera_model" in document and "camera_matrix" not in document


def cameras_in(document: Section, resolution: tuple[int, int] | None = None) -> tuple[Camera, ...]:
    """What `read_camchain` gives, from a parsed file. OpenCV's may need to be told a resolution."""
    if is_basalt(document):
        return chained(*basalt.parse_cameras(document.section("value0")))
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
    if "T_cam_imu" not in sections[0]:  # Of `gtcalib cameras`, which has the chain itself.
        return tuple(replace(camera, other_keys={}) for camera in cameras)
    poses = [geometry.inverse(section.matrix("T_cam_imu")) for section in sections]
    with document.checking():
        return chained([replace(camera, other_keys={}) for camera in cameras], poses)


def imu_in(document: Section) -> Imu:
    """What `read_imu` gives, from a parsed file."""
    if is_basalt(document):
        return basalt.parse_imu(document.section("value0"))
    if is_result(document):
        return replace(kalibr.parse_imu(document.sections("imus")[0]), other_keys={})
    return kalibr.parse_imu(document.section("imu0") if "imu0" in document else document)


def further_imus_in(document: Section) -> list[Imu]:
    """Those under `imu1`, `imu2` and so on."""
    keys = takewhile(document.__contains__, (f"imu{index}" for index in count(1)))
    return [kalibr.parse_imu(document.section(key)) for key in keys]


def imu_calibration_in(document: Section, index: int = 0) -> ImuCalibration:
    """What `read_imu_calibration` gives, from a parsed file."""
    if not is_result(document):
        return kalibr.parse_imu_calibration(document.section(f"imu{index}"))
    if index >= len(entries := document.sections("imus")):
        raise document.error(f"has no imu{index}")
    return kalibr.parse_imu_calibration(entries[index])


def cameras_in_all(
    documents: Sequence[Section], resolution: tuple[int, int] | None = None
) -> tuple[Camera, ...]:
    """The cameras of one file after another. EuRoC's files together give the baselines too."""
    if all(map(_is_sensor_file, documents)):
        return _sensor_cameras(documents)
    return tuple(camera for document in documents for camera in cameras_in(document, resolution))


def read_camchain(path: PathLike) -> tuple[Camera, ...]:
    """The cameras of a Kalibr camchain, a result, or any other camera file in docs/inputs.md.

    Where they sit relative to the IMU is ignored.
    """
    return cameras_in(read_document(Path(path)))


def read_imu(path: PathLike) -> Imu:
    """Kalibr's imu.yaml, flat or under `imu0`; a EuRoC sensor.yaml; Basalt's; or a result."""
    return imu_in(read_document(Path(path)))


def read_imu_calibration(path: PathLike, index: int = 0) -> ImuCalibration:
    """From the imu.yaml that a calibration writes or, with its biases, from a result."""
    return imu_calibration_in(read_document(Path(path)), index)


def read_target(path: PathLike) -> Board:
    """Kalibr's target.yaml, Basalt's grid file, or a result."""
    document = read_document(Path(path))
    return kalibr.parse_target(document.section("target") if is_result(document) else document)
