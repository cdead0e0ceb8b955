"""Reads --prior: the cameras' extrinsics and their sigmas, from a drawing or an earlier result."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from gtcalib_factors.arrays import Floats
from gtcalib_factors.geometry import rigid

from .document import Section, read_document
from .reading import is_result


@dataclass(frozen=True, eq=False)
class CameraPrior:
    """A prior on a camera's extrinsics. Sigmas are about and along its axes, as in a result."""

    T_cam_imu: Floats
    rotation_deg: Floats
    translation_m: Floats
    timeshift: tuple[float, float] | None  # Its value and its sigma.


def _sigmas(section: Section, key: str) -> Floats:
    listed = isinstance(section.content.get(key), list)
    sigmas = np.array(section.numbers(key, 3) if listed else [section.number(key)] * 3)
    if not (sigmas > 0).all():
        raise section.error(f"{key} must be above 0")
    return sigmas


def _parse(section: Section, of_result: bool) -> CameraPrior:
    sigma, timeshift = section.section("sigma"), None
    if not of_result:
        section.note_unread(("T_cam_imu", "timeshift_cam_imu", "sigma"))
        own = Section(section.place, sigma.content)
        own.note_unread(("rotation_deg", "translation_m", "timeshift_s"), all_=True, path="sigma.")
    if "timeshift_s" in sigma and sigma.number("timeshift_s"):
        timeshift = section.number("timeshift_cam_imu"), float(_sigmas(sigma, "timeshift_s")[0])
    with section.checking():
        T_cam_imu = rigid("T_cam_imu", section.matrix("T_cam_imu"))
    return CameraPrior(
        T_cam_imu, _sigmas(sigma, "rotation_deg"), _sigmas(sigma, "translation_m"), timeshift
    )


def read_prior(path: Path, camera_count: int) -> dict[int, CameraPrior]:
    """Return the priors by camera index. The file may leave cameras out."""
    document = read_document(path)
    if is_result(document):
        sections = {f"cam{i}": entry for i, entry in enumerate(document.sections("cameras"))}
    else:
        sections = {key: document.section(key) for key in document.content}
    names = [f"cam{index}" for index in range(camera_count)]
    if not sections or not sections.keys() <= set(names):
        raise document.error(f"a prior has some of the keys {', '.join(names)}, and no others")
    return {
        names.index(name): _parse(section, is_result(document))
        for name, section in sections.items()
    }
