"""What the board adds to the JSON, to the report and to Kalibr's text file."""

from collections.abc import Iterator
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

import numpy as np

from gtcalib_factors.arrays import Floats
from gtcalib_factors.camera import SHAPE_NAMES
from gtcalib_factors.variables import BOARD_SHAPE

from ...output.report.charts import HIGH, LOW, Chart
from ...output.report.page import section
from ...rig.boards import AprilGrid, Board
from ...rig.kalibr import target_content

if TYPE_CHECKING:
    from ...result import RecordingResult
    from ...uncertainty.solution import SolvedProblem

_OFFSET_DIGITS = 7  # A tenth of a micrometre. A large board has thousands of these numbers.
_LEAST_DRAWN_MM = 0.2  # A board that is more accurate than this is not drawn at full scale.


def recording_entries(recording: "RecordingResult") -> dict[str, Any]:
    """Return a recording's own shape and corner offsets, which only the refinement estimates."""
    if not (own := recording.corner_offsets):
        return {}
    offsets = {"offset_m": own.offsets_m, "sigma_m": own.sigmas_m}
    return {
        "board_shape": next(asdict(b) for b in recording.estimates if b.name == BOARD_SHAPE.name),
        "corner_offsets": {key: value.round(_OFFSET_DIGITS) for key, value in offsets.items()},
    }


def shape_entry(solution: "SolvedProblem") -> dict[str, Any] | None:
    if not (shape := solution.exported().board):
        return None
    return asdict(shape) | {
        "sigma": dict(zip(SHAPE_NAMES, solution.sigmas(BOARD_SHAPE), strict=True))
    }


def configuration_lines(board: Board) -> Iterator[str]:
    content = target_content(board)
    yield f"  Type: {content.pop('target_type')}"
    if isinstance(board, AprilGrid):
        yield from ("  Tags: ", f"    Rows: {board.rows}", f"    Cols: {board.cols}")
        yield f"    Size: {board.tag_size_m} [m]"
        yield f"    Spacing {board.tag_size_m * board.tag_spacing} [m]"
    else:
        yield from (f"    {key}: {value}" for key, value in content.items())


def _shape_charts(name: str, drawn: Floats, found: Floats) -> Iterator[str]:
    """Draw the corners' heights, and their displacements within the plane, enlarged."""
    labels, moves_mm = ("board x [m]", "board y [m]"), 1e3 * (found - drawn)
    heights_mm, lines = moves_mm[:, 2], np.sqrt(len(drawn))
    reach_mm = max(np.abs(heights_mm).max(), _LEAST_DRAWN_MM)
    chart = Chart.to_scale(f"{name}: height", *labels, drawn[:, :2])
    chart.dots(drawn[:, 0], drawn[:, 1], heights_mm / reach_mm, 70 / lines)
    yield chart.html([(f"{reach_mm:.2f} mm nearer", HIGH), (f"{reach_mm:.2f} mm further", LOW)])
    longest_mm = max(np.linalg.norm(moves_mm[:, :2], axis=1).max(), _LEAST_DRAWN_MM)
    tips = drawn + moves_mm / longest_mm * np.ptp(drawn, axis=0).max() / lines
    title = f"{name}: moves in its plane, where a cell's width is {longest_mm:.2f} mm"
    chart = Chart.to_scale(title, *labels, drawn[:, :2])
    chart.dots(drawn[:, 0], drawn[:, 1], -np.ones(len(drawn)), 20 / lines)
    yield chart.segments(drawn[:, :2], tips[:, :2], LOW).html()


def shape_section(solution: "SolvedProblem") -> str:
    charts, nominal = list[str](), solution.scene.points
    for index, model in enumerate(solution.models):
        if model.board:
            name = f"Board in recording {index + 1}" if len(solution.models) > 1 else "Board"
            offsets = solution.point_offsets(index)
            found = model.board.apply(nominal + (offsets.offsets_m if offsets else 0.0))
            charts += _shape_charts(name, nominal, found)
    return section("The board's shape", charts, "From its drawing.", wide=True)
