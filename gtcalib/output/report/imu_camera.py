"""report-imucam.html: the verdict and the results, and then the evidence."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from gtcalib_factors import Lens
from gtcalib_factors.arrays import Floats

from ...plan import WORLD
from ..conclusion import Conclusion
from ..plain_words import sentences
from . import figures
from .charts import data_url
from .page import card, page, paragraph, section, table, verdict_block

if TYPE_CHECKING:
    from gtcalib_factors.analysis import BlockEstimate

    from ...result import Calibration, Deviation, ImuResult

_SIGMAS = "Each ± is one sigma. It covers noise, the flaws, and how far stretches really disagree."
_PAPER_SIGMAS = "Each ± is one sigma of noise. The flaws of a real rig add to it."
_COSTS = (
    "A cost is how far a camera would have moved, had that flaw been ignored. A flaw is seen if "
    "its sigmas do not explain it."
)
_NOT_EXPORTED = "The camchain and the IMU's file are written without these."


def _with_sigmas(name: str, values: Floats, sigmas: Floats, digits: int = 4) -> list[str]:
    return [
        name,
        *(f"{v:.{digits}f} ± {s:.{digits}f}" for v, s in zip(values, sigmas, strict=True)),
    ]


def _extrinsics_tables(name: str, T: Floats, shift_s: float, sigma: "Deviation") -> str:
    rows = [
        ["rotation [deg]", *(f"± {value:.3f}" for value in sigma.rotation_deg)],
        _with_sigmas("translation [mm]", 1e3 * T[:3, 3], 1e3 * sigma.translation_m, 2),
        _with_sigmas(
            "time offset [ms]", np.array([1e3 * shift_s]), np.array([1e3 * sigma.timeshift_s]), 3
        ),
    ]
    matrix = [[f"{value:.6f}" for value in row] for row in T]
    return table((name, "", "", ""), matrix) + table(("in its own frame", "x", "y", "z"), rows)


def lens_table(lens: Lens, sigmas: Floats) -> str:
    rows = zip(lens.parameter_names, lens.parameters, sigmas, strict=True)
    heading = f"{lens.camera_model}-{lens.distortion_model}", "value", "sigma"
    return table(heading, [(name, f"{value:.6g}", f"{sigma:.2g}") for name, value, sigma in rows])


def _block_table(block: "BlockEstimate") -> str:
    rows = [
        (label, f"{value:.6g}", f"{sigma:.2g}", unit)
        for label, value, sigma, unit in zip(
            block.labels, block.value, block.sigma, block.units, strict=True
        )
    ]
    return table((block.title, "value", "sigma", ""), rows)


def _noise_table(imu: "ImuResult") -> str:
    rows = [
        (key, f"{getattr(imu.imu, key):.3g}", f"{getattr(imu, key):.3g}")
        for key in ("gyroscope_noise_density", "accelerometer_noise_density")
    ]
    return table(("", "written", "in the residuals"), rows)


def _estimates(calibration: "Calibration") -> tuple[list["BlockEstimate"], list["BlockEstimate"]]:
    """Return the estimates that are exported, and those that are nuisance parameters."""
    plan, blocks = calibration.plan, calibration.recordings[0].estimates
    exported = [b for b in blocks if plan[b.owner or WORLD][b.name] == "exported"]
    return exported, [block for block in blocks if block not in exported]


def _costs(calibration: "Calibration") -> Iterator[str]:
    rows = [
        (
            f"{effect.owner} {effect.title}".strip(),
            *(f"{size:.{digits}f}" for size, digits in zip(effect.cost, (3, 2, 3), strict=True)),
            "yes" if effect.seen else "no",
        )
        for effect in calibration.flaws
    ]
    if rows:
        yield table(("flaw", "deg", "mm", "ms", "seen"), rows)


def _nuisance_estimates(calibration: "Calibration", scene: str) -> Iterator[str]:
    blocks = _estimates(calibration)[1]
    for owner in dict.fromkeys(block.owner for block in blocks):
        tables = (_block_table(block) for block in blocks if block.owner == owner)
        yield card(owner or f"{scene.capitalize()} and gravity", *tables)


def _results(calibration: "Calibration", scene: str) -> Iterator[str]:
    words = {name: paragraph(" ".join(lines)) for name, lines in sentences(calibration).items()}

    exported = _estimates(calibration)[0]

    def blocks(owner: str) -> Iterator[str]:
        return (_block_table(block) for block in exported if block.owner == owner)

    for index, camera in enumerate(calibration.cameras):
        name = f"cam{index}"
        extrinsics = _extrinsics_tables(
            "T_cam_imu", camera.T_cam_imu, camera.timeshift_cam_imu, camera.sigma
        )
        yield card(name, words[name], extrinsics, *blocks(name))
    for index, imu in enumerate(calibration.imus):
        name, values = f"imu{index}", imu.calibration
        extrinsics = _extrinsics_tables("T_i_b", values.T_i_b, values.time_offset_s, imu.sigma)
        yield card(
            name, words[name] + extrinsics if index else "", *blocks(name), _noise_table(imu)
        )
    rows = [
        _with_sigmas(f"recording {i + 1}", r.gravity, r.gravity_sigma)
        for i, r in enumerate(calibration.recordings)
    ]
    yield card(
        f"Gravity, in the {scene}'s frame", table(("m/s²", "x", "y", "z"), rows), *blocks("")
    )


def _parts(calibration: "Calibration") -> Iterator[str]:
    def sizes(change: "Deviation") -> Floats:
        lengths = np.linalg.norm([change.rotation_deg, 1e3 * change.translation_m], axis=1)
        return np.append(lengths, 1e3 * abs(change.timeshift_s))

    for index, camera in enumerate(calibration.cameras):
        rows = [
            _with_sigmas(name, sizes(part.difference), sizes(part.sigma), 3)
            for name, part in zip(("first", "middle", "last"), camera.parts, strict=True)
        ]
        yield card(f"cam{index}", table(("third", "deg", "mm", "ms"), rows))


def picture_section(png: bytes) -> str:
    picture = f'<img alt="An image, with the tags that were seen" src="{data_url(png)}">'
    return section("What the camera saw", [picture] if png else [], wide=True)


def report_html(conclusion: Conclusion, name: str) -> str:
    evidence, calibration, solution = (
        conclusion.evidence,
        conclusion.calibration,
        conclusion.solution,
    )
    parts = [verdict_block(evidence.findings), picture_section(evidence.picture)]
    if calibration and solution:
        title = "Rejected estimate: do not use" if calibration.verdict == "failed" else "Results"
        intro, scene = _SIGMAS if calibration.flaws else _PAPER_SIGMAS, solution.scene.name
        parts += [
            section(title, _results(calibration, scene), intro, wide=True),
            section("Flaws that were allowed for", _costs(calibration), _COSTS, wide=True),
            *(part for own in conclusion.contributors for part in own.report_sections(solution)),
            section(
                "Agreement",
                _parts(calibration),
                "How far each third of the frames, solved alone, is from all.",
                wide=True,
            ),
            section("Rig", figures.rig(calibration), "A camera looks along its z axis."),
            section("Trajectory", figures.trajectory(calibration, solution.scene)),
            section("Corners", figures.cameras(solution, calibration)),
            section("IMU residuals", figures.imu_residuals(solution), wide=True),
            section(
                "The flaws in numbers",
                _nuisance_estimates(calibration, scene),
                _NOT_EXPORTED,
                wide=True,
            ),
        ]
    parts += [
        section("Sample intervals", figures.sample_intervals(evidence.streams)),
        section(
            "Excitation",
            figures.excitation(evidence.first_imu_samples),
            "Each axis should swing widely.",
            wide=True,
        ),
        section(
            "Time offset search",
            figures.time_search(evidence.lag_scores),
            "One peak should stand alone, near 1.",
            wide=True,
        ),
    ]
    return page(f"Camera-IMU calibration of {name}", *parts)
