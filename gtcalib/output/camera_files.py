"""The files of a calibration of cameras alone."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ..findings import verdict_of
from ..plan import WORLD
from ..rig import kalibr
from ..rig.document import format_document
from . import names
from .conclusion import Conclusion
from .report import figures
from .report.imu_camera import lens_table, picture_section
from .report.page import card, page, paragraph, section, table, verdict_block
from .result_json import as_json, common_entries
from .saving import save_run

if TYPE_CHECKING:
    from ..result import RigCamera
    from ..uncertainty.solution import SolvedProblem


def camera_entries(cameras: Sequence["RigCamera"]) -> list[dict[str, Any]]:
    entries, inputs = [], kalibr.camchain_content([result.camera for result in cameras])
    for (name, entry), result in zip(inputs.items(), cameras, strict=True):
        count, norms_px = len(entry["intrinsics"]), result.residuals.norm_px
        sigma = {
            "intrinsics": result.lens_sigma[:count],
            "distortion_coeffs": result.lens_sigma[count:],
        }
        if (spread := result.baseline_sigma) is not None:
            sigma |= {"rotation_deg": np.degrees(spread[:3]), "translation_m": spread[3:]}
        entries.append(
            {
                "name": name,
                **entry,
                "sigma": sigma,
                "frames": len(result.residuals.frames),
                "corners": len(norms_px),
                "reprojection_mean_px": norms_px.mean(),
                "reprojection_rms_px": np.sqrt(np.mean(norms_px**2)),
            }
        )
    return entries


def describe(entry: dict[str, Any]) -> Iterator[str]:
    """Describe one camera in lines of text."""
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


def _sections(conclusion: Conclusion, solution: "SolvedProblem") -> Iterator[str]:
    cards, pictures, scene = [], [], solution.scene.name
    for index, entry in enumerate(camera_entries(conclusion.cameras)):
        name, result = entry["name"], conclusion.cameras[index]
        lines = [paragraph(line) for line in describe(entry) if "[" not in line]
        matrix = [[f"{value:.6f}" for value in row] for row in entry.get("T_cn_cnm1", ())]
        chain = table(("T_cn_cnm1", "", "", ""), matrix) if matrix else ""
        cards.append(card(name, *lines, lens_table(result.camera.lens, result.lens_sigma), chain))
        pixels, sigma_px = (
            solution.models[0].measurements.cameras[index].pixels,
            solution.corner_sigmas_px[index],
        )
        pictures += [
            figures.coverage(f"{name}: where corners were seen", pixels, result.camera.resolution),
            figures.residual_cloud(f"{name}: residuals", result.residuals.error_px, sigma_px),
        ]
    intro = f"Sigmas cover noise alone. A {scene} that is not flat adds to them."
    if "nuisance" in solution.plan.roles[WORLD].values():
        intro = f"Sigmas cover noise and the {scene}'s shape."
    yield section("Results", cards, intro, wide=True)
    yield from (part for own in conclusion.contributors for part in own.report_sections(solution))
    yield section("Corners", pictures, wide=True)


def _exported_files(conclusion: Conclusion, export_poses: bool) -> Iterator[tuple[str, str]]:
    entries, solution = camera_entries(conclusion.cameras), conclusion.solution
    blocks = ("\n    ".join([f"{entry['name']}:", *describe(entry)]) for entry in entries)
    yield (
        names.CAMERAS,
        format_document(kalibr.camchain_content([c.camera for c in conclusion.cameras])),
    )
    yield names.CAMERAS_TEXT, "\n\n".join(["Calibration results\n" + "=" * 19, *blocks]) + "\n"
    if export_poses and solution:
        from .poses import poses_table

        model = solution.models[0]
        stamp_ns, T = model.measurements.frame_stamp_ns, model.start.T_board_imu
        yield names.CAMERAS_POSES, poses_table(stamp_ns[model.used], T[model.used])


def save_cameras(conclusion: Conclusion, directory: Path, name: str, export_poses: bool) -> None:
    """Write the JSON and the report, and the camchain too unless the verdict is `failed`."""
    evidence, solution = conclusion.evidence, conclusion.solution
    content = common_entries(conclusion) | {"cameras": camera_entries(conclusion.cameras)}
    for contributor in conclusion.contributors:
        content |= contributor.cameras_entries(solution)
    contents: dict[str, str | bytes] = {names.CAMERAS_JSON: as_json(content)}
    if evidence.picture:
        contents[names.PICTURE] = evidence.picture
    if verdict_of(evidence.findings) != "failed":
        contents |= _exported_files(conclusion, export_poses)

    def draw() -> str:
        sections = _sections(conclusion, solution) if solution else ()
        parts = verdict_block(evidence.findings), picture_section(evidence.picture), *sections
        return page(f"Camera calibration of {name}", *parts)

    save_run(directory / name, contents, names.CAMERAS_RESULTS, names.CAMERAS_REPORT, draw)
