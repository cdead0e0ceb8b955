"""Reads the camera files of VINS-Fusion and VINS-Mono."""

from dataclasses import replace
from pathlib import Path

from gtcalib_factors import Lens
from gtcalib_factors.camera import LENS_MODELS

from .document import Section, read_document
from .opencv import parse_resolution, pinhole_lens
from .values import Camera


def _named(group: str, names: str) -> tuple[tuple[str, str], ...]:
    return tuple((f"{group}_parameters", name) for name in names.split())


_PINHOLE, _RADTAN = _named("projection", "fx fy cx cy"), _named("distortion", "k1 k2 p1 p2")
# For each model_type: our model, and the group and the key of each of its parameters.
MODEL_TYPES = {
    "PINHOLE": ("pinhole-radtan", _PINHOLE + _RADTAN),
    "PINHOLE_FULL": ("pinhole-rational", _PINHOLE + _RADTAN + _named("distortion", "k3 k4 k5 k6")),
    "KANNALA_BRANDT": ("pinhole-equi", _named("projection", "mu mv u0 v0 k2 k3 k4 k5")),
    "MEI": (
        "omni-radtan",
        _named("mirror", "xi") + _named("projection", "gamma1 gamma2 u0 v0") + _RADTAN,
    ),
}


def is_vins(section: Section) -> bool:
    return "model_type" in section or "cam0_calib" in section


def _camera(section: Section) -> Camera:
    kind = section.text("model_type").upper()
    if kind not in MODEL_TYPES:
        raise section.error(f"model_type is {kind!r}; use one of {', '.join(MODEL_TYPES)}")
    model, keys = MODEL_TYPES[kind]
    numbers = [section.section(group).number(key) for group, key in keys]
    with section.checking():
        lens = Lens.of_model(model, dict(zip(LENS_MODELS[model].parameters, numbers, strict=True)))
        if kind == "PINHOLE_FULL":
            lens = pinhole_lens(lens.intrinsics, lens.distortion_coeffs)
        return Camera(lens, parse_resolution(section, None), section.text("image_topic", ""))


def parse_cameras(document: Section) -> list[Camera]:
    """Read the camera of a camera file, or the cameras of the files that a config names."""
    if "cam0_calib" not in document:
        return [_camera(document)]
    folder = Path(document.place).parent  # A whole document's place is its path.
    count = document.integer("num_of_cam") if "num_of_cam" in document else 1
    return [
        replace(
            _camera(read_document(folder / document.text(f"cam{index}_calib"))),
            rostopic=document.text(f"image{index}_topic", ""),
        )
        for index in range(count)
    ]
