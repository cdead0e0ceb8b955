"""A finished camera-IMU calibration, read back from a result, from Kalibr's files or Basalt's."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from gtcalib_factors import geometry
from gtcalib_factors.arrays import Floats

from . import basalt, reading
from .document import Section, read_document
from .values import Camera

UNITS = np.array([180 / np.pi] * 3 + [1e3] * 4)  # Of a difference: deg (3), mm (3) and ms.


@dataclass(frozen=True, eq=False)
class StoredMounting:
    T_cam_imu: Floats
    timeshift_s: float
    line_delay_s: float = 0.0
    rate_hz: float | None = None
    sigma: Floats | None = None  # In the order and the units of `changes`.


@dataclass(frozen=True, eq=False, kw_only=True)
class StoredCamera(StoredMounting):
    camera: Camera


def changes(T_a: Floats, T_b: Floats, later_s: Floats | float) -> Floats:
    """b minus a, in the camera's frame: rotation in deg (3), translation in mm (3), time in ms."""
    turn = geometry.log(T_b[..., :3, :3] @ T_a[..., :3, :3].mT)
    return UNITS * np.concatenate(
        [turn, (T_b - T_a)[..., :3, 3], np.asarray(later_s)[..., None]], axis=-1
    )


def sizes(change: Floats) -> Floats:
    """Of differences (..., 7): deg, mm and ms."""
    return np.stack(
        [np.linalg.norm(change[..., part], axis=-1) for part in np.s_[:3, 3:6, 6:]], axis=-1
    )


def _mounting(section: Section, of_result: bool) -> StoredMounting:
    """Only a result's sigmas are kept. A prior's say how far to trust a drawing."""

    def optional(*keys: str) -> float:
        return next((section.number(key) for key in keys if key in section), 0.0)

    if "T_cam_imu" not in section and "T_imu_cam" not in section:
        raise section.error("has no T_cam_imu. Give a result.json or a camchain-imucam.yaml")
    key = "T_cam_imu" if "T_cam_imu" in section else "T_imu_cam"
    with section.checking():
        T = geometry.rigid(key, section.matrix(key))
    sigma = None
    if of_result and "sigma" in section:
        own = section.section("sigma")
        sigma = np.array(
            [
                *own.numbers("rotation_deg", 3),
                *own.numbers("translation_m", 3),
                own.number("timeshift_s"),
            ]
        )
        sigma[3:] *= 1e3
    return StoredMounting(
        T if key == "T_cam_imu" else geometry.inverse(T),
        optional("timeshift_cam_imu"),
        optional("line_delay_s", "line_delay"),
        optional("rate_hz") or None,
        sigma,
    )


def _mountings(document: Section) -> list[StoredMounting]:
    of_result = reading.is_result(document)
    return [_mounting(entry, of_result) for entry in reading.camera_entries(document)]


def stored_cameras_in(document: Section) -> Sequence[StoredCamera]:
    """Each camera of a parsed file, with its lens and where it sits."""
    if reading.is_basalt(document):
        content = document.section("value0")
        shift_s = (
            content.number("cam_time_offset_ns") / 1e9 if "cam_time_offset_ns" in content else 0.0
        )
        cameras, poses = basalt.parse_cameras(content)
        return [
            StoredCamera(geometry.inverse(T), shift_s, camera=c)
            for c, T in zip(cameras, poses, strict=True)
        ]
    pairs = zip(_mountings(document), reading.cameras_in(document), strict=True)
    return [StoredCamera(**vars(mounting), camera=camera) for mounting, camera in pairs]


def read_extrinsics(path: Path) -> Sequence[StoredMounting]:
    """Where each camera sits, and its lens if the file has lenses. A drawing's values have none."""
    document = read_document(path)
    has_lenses = reading.is_basalt(document) or all(
        "intrinsics" in entry for entry in reading.camera_entries(document)
    )
    return stored_cameras_in(document) if has_lenses else _mountings(document)
