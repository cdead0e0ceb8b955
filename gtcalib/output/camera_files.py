"""The files of a calibration of cameras alone."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from gtcalib_factors.arrays import Floats
from gtcalib_factors.camera import SHAPE_NAMES

from ..findings import Finding, verdict_of
from ..rig import kalibr
from ..rig.boards import Board
from ..rig.document import format_document
from ..rig.reading import FORMAT_VERSION
from ..rig.values import Camera
from ..solving.camera_chain import ChainFit, baseline
from . import names
from .poses import poses_table
from .report import figures
from .report.imu_camera import lens_table, picture_section
from .report.page import card, page, paragraph, section, table, verdict_block
from .result_json import as_json
from .saving import save_run

Result = tuple[Sequence[Camera], ChainFit]


def camera_entries(cameras: Sequence[Camera], fit: ChainFit) -> list[dict[str, Any]]:
    entries = []
    for index, (name, entry) in enumerate(kalibr.camchain_content(cameras).items()):
        sigmas = np.sqrt(np.diag(fit.covariance))[fit.bundle.places()[index][1]]
        count = len(entry["intrinsics"])
        sigma = {"intrinsics": sigmas[:count], "distortion_coeffs": sigmas[count:]}
        if index:
            spread = baseline(fit, index)[1]
            sigma |= {"rotation_deg": np.degrees(spread[:3]), "translation_m": spread[3:]}
        norms_px = np.linalg.norm(fit.errors_px[index], axis=1)
        entries.append(
            {
                "name": name,
                **entry,
                "sigma": sigma,
                "frames": len(fit.bundle.seen[index].images),
                "corners": len(norms_px),
                "reprojection_mean_px": norms_px.mean(),
                "reprojection_rms_px": np.sqrt(np.mean(norms_px**2)),
            }
        )
    return entries


def describe(entry: dict[str, Any]) -> Iterator[str]:
    """One camera, in lines of text."""
    yield f"{entry['camera_model']}-{entry['distortion_model']}, {entry['rostopic']}"
    for label, key in (("projection", "intrinsics"), ("distortion", "distortion_coeffs")):
        values, sigmas = (
            ", ".join(f"{v:.{n}g}" for v in part[key])
            for part, n in ((entry, 7), (entry["sigma"], 2))
        )
        if values:
            yield f"{label}: [{values}] +- [{sigmas}]"
    if "T_cn_cnm1" in entry:
        length_mm = 1e3 * np.linalg.norm(np.array(entry["T_cn_cnm1"])[:3, 3])
        yield (
            f"baseline: {length_mm:.2f} +- {1e3 * entry['sigma']['translation_m'].max():.2f} mm "
            "from the camera before"
        )
    yield (
        f"reprojection error: {entry['reprojection_mean_px']:.3f} px mean, "
        f"{entry['reprojection_rms_px']:.3f} px RMS, over {entry['corners']} corners in "
        f"{entry['frames']} images"
    )


def _shape_entry(fit: ChainFit) -> dict[str, Any] | None:
    if not fit.bundle.board:
        return None
    sigmas = np.sqrt(np.diag(fit.board_covariance))
    return asdict(fit.bundle.board) | {"sigma": dict(zip(SHAPE_NAMES, sigmas, strict=True))}


def _sections(
    cameras: Sequence[Camera], fit: ChainFit, entries: list[dict[str, Any]], drawn: Floats
) -> list[str]:
    cards, pictures = [], []
    for camera, entry, seen, errors in zip(
        cameras, entries, fit.bundle.seen, fit.errors_px, strict=True
    ):
        sigmas = np.append(entry["sigma"]["intrinsics"], entry["sigma"]["distortion_coeffs"])
        lines = [paragraph(line) for line in describe(entry) if "[" not in line]
        matrix = [[f"{value:.6f}" for value in row] for row in entry.get("T_cn_cnm1", ())]
        chain = table(("T_cn_cnm1", "", "", ""), matrix) if matrix else ""
        cards.append(card(entry["name"], *lines, lens_table(camera.lens, sigmas), chain))
        pictures.append(
            figures.coverage(
                f"{entry['name']}: where corners were seen", seen.views.pixels, camera.resolution
            )
        )
        pictures.append(
            figures.residual_cloud(f"{entry['name']}: residuals", errors, fit.corner_sigma_px)
        )
    shape = fit.bundle.board
    intro = "and the board's shape." if shape else "alone. A board that is not flat adds to them."
    return [
        section("Results", cards, f"Sigmas cover noise {intro}", wide=True),
        section("Board", figures.board_shape("Board", drawn, shape.apply(drawn)) if shape else ()),
        section("Corners", pictures, wide=True),
    ]


def save_cameras(
    result: Result | None,
    findings: Sequence[Finding],
    board: Board,
    picture: bytes,
    directory: Path,
    name: str,
    export_poses: bool,
) -> None:
    entries, verdict = camera_entries(*result) if result else [], verdict_of(findings)
    content = {
        "format_version": FORMAT_VERSION,
        "verdict": verdict,
        "findings": list(map(asdict, findings)),
        "cameras": entries,
        "board_shape": _shape_entry(result[1]) if result else None,
        "target": kalibr.target_content(board),
    }
    contents: dict[str, str | bytes] = {names.CAMERAS_JSON: as_json(content)}
    if picture:
        contents[names.PICTURE] = picture
    if result and verdict != "failed":
        cameras, fit = result
        blocks = ("\n    ".join([f"{entry['name']}:", *describe(entry)]) for entry in entries)
        contents[names.CAMERAS] = format_document(kalibr.camchain_content(cameras))
        contents[names.CAMERAS_TEXT] = (
            "\n\n".join(["Calibration results\n" + "=" * 19, *blocks]) + "\n"
        )
        if export_poses:
            contents[names.CAMERAS_POSES] = poses_table(fit.stamp_ns, fit.bundle.T_board_cam0)

    def draw() -> str:
        sections = _sections(*result, entries, board.points) if result else ()
        parts = verdict_block(findings), picture_section(picture), *sections
        return page(f"Camera calibration of {name}", *parts)

    save_run(directory / name, contents, names.CAMERAS_RESULTS, names.CAMERAS_REPORT, draw)
