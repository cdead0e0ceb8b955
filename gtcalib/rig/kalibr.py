"""Reads and writes Kalibr's camchain, IMU and target files."""

import re
from collections.abc import Callable, Sequence
from dataclasses import MISSING, astuple, fields
from typing import Any

import numpy as np

from gtcalib_factors import ImuCalibration, Lens
from gtcalib_factors.camera import LENS_MODELS

from .boards import AprilGrid, Board, Charuco, Checkerboard, CircleGrid
from .document import Section
from .values import IMU_NUMBERS, Camera, Imu

_LENS_KEYS = (
    "camera_model",
    "intrinsics",
    "distortion_model",
    "distortion_coeffs",
    "distortion_coefficients",
)
# These keys hold an earlier calibration, so they are not copied to the new output files.
_CAMERA_RESULTS = ("T_cam_imu", "T_imu_cam", "timeshift_cam_imu", "line_delay")
_IMU_RESULTS = (
    "model",
    "T_i_b",
    "time_offset",
    "accelerometers",
    "gyroscopes",
    "accelerometer_bias",
    "gyroscope_bias",
    *("Tw", "Ta", "Tg", "R_IMUtoGYRO", "R_IMUtoACC"),  # OpenVINS's intrinsics.
)
_CAMERA_KEYS = (*_LENS_KEYS, *_CAMERA_RESULTS, "resolution", "rostopic", "T_cn_cnm1")
_GYROSCOPES = {"M": "M_g", "A": "A", "C_gyro_i": "C_gyro_i"}
_LEVERS = ("rx_i", "ry_i", "rz_i")
# Each kind of board, and the key of each of its fields.
_TARGETS: dict[str, tuple[type[Board], tuple[str, ...]]] = {
    "aprilgrid": (AprilGrid, ("tagCols", "tagRows", "tagSize", "tagSpacing", "tagStartId")),
    "checkerboard": (
        Checkerboard,
        ("targetCols", "targetRows", "rowSpacingMeters", "colSpacingMeters"),
    ),
    "circlegrid": (CircleGrid, ("targetCols", "targetRows", "spacingMeters", "asymmetricGrid")),
    "charuco": (
        Charuco,
        ("squaresX", "squaresY", "squareSize", "markerSize", "dictionary", "legacyPattern"),
    ),
}


def _parse_lens(section: Section) -> Lens:
    """Read a camera's lens model and intrinsics.

    People write both `radtan` and `plumb_bob` for OpenCV's model, with or without k3. If k3 is
    missing or 0, the model is read as Kalibr's radtan, which more programs accept.
    """
    camera_model = section.text("camera_model").lower()
    distortion = section.text("distortion_model").lower()
    key = "distortion_coefficients" if "distortion_coefficients" in section else "distortion_coeffs"
    coefficients = section.numbers(key) if key in section else ()
    if distortion in ("radtan", "radial-tangential", "plumb_bob"):
        kalibrs = len(LENS_MODELS["pinhole-radtan"].coefficients)
        if coefficients[kalibrs:] in ((), (0.0,)):
            distortion, coefficients = "radtan", coefficients[:kalibrs]
        else:
            distortion = "plumb_bob"
    elif distortion in ("equidistant", "equi") and coefficients[4:] == (0.0,):  # ROS pads to five.
        coefficients = coefficients[:4]
    return Lens(camera_model, section.numbers("intrinsics"), distortion, coefficients)


def parse_camera(section: Section) -> Camera:
    section.note_unread((*_CAMERA_KEYS, "cam_overlaps", "line_delay_s"))
    width, height = section.numbers("resolution", 2)
    if not (width.is_integer() and height.is_integer()):
        raise section.error("resolution must be [width, height], in whole pixels")
    with section.checking():
        lens = _parse_lens(section)
        return Camera(
            lens,
            (int(width), int(height)),
            section.text("rostopic", ""),
            section.matrix("T_cn_cnm1") if "T_cn_cnm1" in section else None,
            section.without(*_CAMERA_KEYS),
        )


def camera_sections(document: Section) -> list[Section]:
    names = sorted(key for key in document.content if re.fullmatch(r"cam\d+", key, re.IGNORECASE))
    expected = [f"cam{index}" for index in range(len(names))]
    if not names or set(names) != set(expected):
        raise document.error(
            "a camchain has the keys cam0, cam1 and so on, with none left out, but this has "
            f"{', '.join(document.content):.200}. docs/inputs.md lists the other camera files"
        )
    return [document.section(name) for name in expected]


def parse_imu(section: Section) -> Imu:
    if "rate_hz" in section and "update_rate" not in section:  # EuRoC's sensor.yaml
        own = section.without("rate_hz", "T_BS", "sensor_type", "comment")
        section = Section(section.place, own | {"update_rate": section.number("rate_hz")})
    section.note_unread((*IMU_NUMBERS, *_IMU_RESULTS, "rostopic"))
    with section.checking():
        return Imu(
            **{name: section.number(name) for name in IMU_NUMBERS},
            rostopic=section.text("rostopic", ""),
            other_keys=section.without(*IMU_NUMBERS, *_IMU_RESULTS, "rostopic"),
        )


def parse_target(section: Section) -> Board:
    kind = section.text("target_type", "aprilgrid").lower()
    if kind not in _TARGETS:
        raise section.error(f"target_type is {kind!r}; use one of {', '.join(_TARGETS)}")
    board, keys = _TARGETS[kind]
    if board is AprilGrid and "codeOffset" in section and "tagStartId" not in section:
        first = {"tagStartId": section.integer("codeOffset")}  # As forks of Kalibr call it.
        section = Section(section.place, section.without("codeOffset") | first)
    section.note_unread((*keys, "target_type"), all_=True)
    readers: dict[str, Callable[[str], Any]] = {
        "int": section.integer,
        "float": section.number,
        "bool": section.switch,
        "str": section.text,
    }
    with section.checking():
        return board(
            **{
                entry.name: readers[entry.type.__name__](key)  # type: ignore[union-attr]
                for entry, key in zip(fields(board), keys, strict=True)
                if key in section or entry.default is MISSING
            }
        )


def camchain_content(cameras: Sequence[Camera]) -> dict[str, dict[str, Any]]:
    content = {}
    for index, camera in enumerate(cameras):
        lens = camera.lens
        if lens.model_name == "pinhole-none":
            lens = Lens.of_model("pinhole-radtan", lens.named)  # Kalibr crashes on none.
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


def imu_calibration_content(calibration: ImuCalibration, model: str) -> dict[str, Any]:
    """Return the keys that Kalibr adds to an IMU's entry after calibrating it."""
    content: dict[str, Any] = {
        "model": model,
        "T_i_b": calibration.T_i_b.tolist(),
        "time_offset": float(calibration.time_offset_s),
    }
    if model != "calibrated":
        content["accelerometers"] = {"M": calibration.M_a.tolist()}
        content["gyroscopes"] = {
            key: getattr(calibration, name).tolist() for key, name in _GYROSCOPES.items()
        }
    if model.endswith("size-effect"):
        content["accelerometers"] |= dict(zip(_LEVERS, calibration.levers.tolist(), strict=True))
    return content


def _openvins_intrinsics(section: Section) -> dict[str, Any]:
    if "R_IMUtoACC" in section and not np.allclose(section.matrix("R_IMUtoACC", 3), np.eye(3)):
        raise section.error("R_IMUtoACC turns the accelerometer. Use OpenVINS's `kalibr` model")
    names = {"Tw": "M_g", "Ta": "M_a", "R_IMUtoGYRO": "C_gyro_i", "Tg": "A"}
    parts = {name: section.matrix(key, 3) for key, name in names.items() if key in section}
    if "A" in parts:
        parts["A"] = parts["A"] @ parts.get("C_gyro_i", np.eye(3)).T
    return parts


def parse_imu_calibration(section: Section) -> ImuCalibration:
    """Read an IMU's calibration. Missing parts are those of an ideal IMU.

    Kalibr's files hold no biases, but a result does.
    """
    parts: dict[str, Any] = {
        key: np.array(section.numbers(key, 3))
        for key in ("accelerometer_bias", "gyroscope_bias")
        if key in section
    }
    if "time_offset" in section:
        parts["time_offset_s"] = section.number("time_offset")
    if "gyroscopes" in section:
        entry = section.section("gyroscopes")
        parts |= {name: entry.matrix(key, 3) for key, name in _GYROSCOPES.items() if key in entry}
    if "accelerometers" in section:
        entry = section.section("accelerometers")
        parts["M_a"] = entry.matrix("M", 3)
        parts["levers"] = np.array(
            [entry.numbers(key, 3) if key in entry else (0, 0, 0) for key in _LEVERS]
        )
    parts |= _openvins_intrinsics(section)
    with section.checking():
        if "T_i_b" in section:
            parts["T_i_b"] = section.matrix("T_i_b")
        return ImuCalibration(**parts)


def target_content(board: Board) -> dict[str, Any]:
    kind = next(kind for kind, (form, _) in _TARGETS.items() if isinstance(board, form))
    content = dict(
        zip(_TARGETS[kind][1], (np.array(value).item() for value in astuple(board)), strict=True)
    )
    if not content.get("tagStartId", True):  # Kalibr has no such key.
        del content["tagStartId"]
    return {"target_type": kind, **content}


def target_size(board: Board) -> tuple[str, float]:
    """Return the key that gives the board its scale, and its value."""
    return list(target_content(board).items())[3]
