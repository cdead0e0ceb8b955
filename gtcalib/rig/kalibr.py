"""Kalibr's camchain, IMU and target files, in both directions."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from gtcalib_factors import Lens

from ..files import PathLike
from .document import Section, read_document
from .values import IMU_NUMBERS, AprilGrid, Camera, Imu

_LENS_KEYS = ("camera_model", "intrinsics", "distortion_model", "distortion_coeffs")
# An earlier result must not pass into a new one.
_CAMERA_RESULTS = ("T_cam_imu", "T_imu_cam", "timeshift_cam_imu")
_IMU_RESULTS = ("model", "T_i_b", "time_offset", "accelerometers", "gyroscopes")


def parse_camera(section: Section) -> Camera:
    width, height = section.numbers("resolution", 2)
    if not (width.is_integer() and height.is_integer()):
        raise section.error("resolution must be [width, height], in whole pixels")
    with section.checking():
        lens = Lens(
            section.text("camera_model").lower(),
            section.numbers("intrinsics"),
            section.text("distortion_model").lower(),
            section.numbers("distortion_coeffs") if "distortion_coeffs" in section else (),
        )
        return Camera(
            lens,
            (int(width), int(height)),
            section.text("rostopic", ""),
            section.matrix("T_cn_cnm1") if "T_cn_cnm1" in section else None,
            section.without(*_LENS_KEYS, *_CAMERA_RESULTS, "resolution", "rostopic", "T_cn_cnm1"),
        )


def camera_sections(document: Section) -> list[Section]:
    names = sorted(key for key in document.content if re.fullmatch(r"cam\d+", key, re.IGNORECASE))
    expected = [f"cam{index}" for index in range(len(names))]
    if not names or set(names) != set(expected):
        raise document.error(
            "a camchain has the keys cam0, cam1 and so on, with none left out, but this has "
            f"{', '.join(document.content):.200}"
        )
    return [document.section(name) for name in expected]


def read_camchain(path: PathLike) -> tuple[Camera, ...]:
    """The cameras of a Kalibr camchain. A calibration that it holds is ignored."""
    return tuple(parse_camera(section) for section in camera_sections(read_document(Path(path))))


def parse_imu(section: Section) -> Imu:
    with section.checking():
        return Imu(
            **{name: section.number(name) for name in IMU_NUMBERS},
            rostopic=section.text("rostopic", ""),
            other_keys=section.without(*IMU_NUMBERS, *_IMU_RESULTS, "rostopic"),
        )


def read_imu(path: PathLike) -> Imu:
    """Kalibr's imu.yaml: flat, or nested under `imu0` as in its output."""
    document = read_document(Path(path))
    return parse_imu(document.section("imu0") if "imu0" in document else document)


def parse_target(section: Section) -> AprilGrid:
    kind = section.text("target_type", "aprilgrid").lower()
    if kind != "aprilgrid":
        raise section.error(f"target_type is {kind!r}, but only aprilgrid is supported")
    with section.checking():
        return AprilGrid(
            section.integer("tagCols"),
            section.integer("tagRows"),
            section.number("tagSize"),
            section.number("tagSpacing"),
        )


def read_target(path: PathLike) -> AprilGrid:
    """Kalibr's target.yaml."""
    return parse_target(read_document(Path(path)))


def camchain_content(cameras: Sequence[Camera]) -> dict[str, dict[str, Any]]:
    content = {}
    for index, camera in enumerate(cameras):
        lens = camera.lens
        if (lens.camera_model, lens.distortion_model) == ("pinhole", "none"):
            lens = Lens("pinhole", lens.intrinsics, "radtan", (0.0,) * 4)  # Kalibr crashes on none.
        content[f"cam{index}"] = entry = {
            **camera.other_keys,
            "camera_model": lens.camera_model,
            "intrinsics": list(lens.intrinsics),
            "distortion_model": lens.distortion_model,
            "distortion_coeffs": list(lens.distortion_coeffs),
            "resolution": list(camera.resolution),
            "rostopic": camera.rostopic or f"/cam{index}/image_raw",
        }
        if camera.T_cn_cnm1 is not None:
            entry["T_cn_cnm1"] = camera.T_cn_cnm1.tolist()
    return content


def imu_content(imu: Imu) -> dict[str, Any]:
    numbers = {name: float(getattr(imu, name)) for name in IMU_NUMBERS}
    return {**imu.other_keys, **numbers, "rostopic": imu.rostopic or "/imu0"}


def target_content(board: AprilGrid) -> dict[str, Any]:
    return {
        "target_type": "aprilgrid",
        "tagCols": int(board.cols),
        "tagRows": int(board.rows),
        "tagSize": float(board.tag_size_m),
        "tagSpacing": float(board.tag_spacing),
    }
