"""Findings on the board's warp and strain, and whether cameras alone can estimate them."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from gtcalib_factors import BoardShape
from gtcalib_factors.arrays import Floats
from gtcalib_factors.camera import SHAPE_SIZE
from gtcalib_factors.variables import BOARD_SHAPE

from ...checks.nuisance import DISGUISE, IMPLAUSIBLE, Description, report_effect
from ...findings import Finding, make_finding
from ...observations import FoundIntrinsics
from ...result import Calibration
from ...uncertainty.nuisance_effects import is_beyond_chance
from ...uncertainty.patterns import correlated_px
from ...uncertainty.solution import SolvedProblem
from ..base import Solve

# A board is reported from this height over its side, or from this strain: 1.3 mm in 0.66 m.
_WORTH_REPORTING = 0.002
_HARMLESS_SIZE = 0.2  # Of a shape that is worth reporting. It moves a focal length by about 0.2%.
# From this ratio and this margin, a fit is worse than the equidistant one with a flat board.
_WORSE_THAN_FLAT, _ALIKE_PX = 1.1, 0.005
_LEAST_EXPLAINED_SHARE = 0.15  # A shape absorbs about a tenth of any smooth pattern by chance.


def _describe(shape: BoardShape, points: Floats) -> Description:
    height_m = np.ptp(shape.apply(points)[:, 2])
    strain = max(abs(shape.stretch_x - shape.stretch_y), abs(shape.shear))
    return Description(
        "board-shape",
        float(max(height_m / (2 * max(shape.half_size_m)), strain) / _WORTH_REPORTING),
        "The board is {height_mm:.1f} mm from its lowest corner to its highest, and out of square "
        "by {strain:.2%}",
        {"height_mm": 1e3 * height_m, "strain": strain},
    )


def check_shape(solution: SolvedProblem, calibration: Calibration) -> Iterator[Finding]:
    """Report the worst of the recordings' boards, if the shape of any is significant."""
    effects = (e for e in calibration.flaws if e.name == BOARD_SHAPE.name)
    if effect := next((e for e in effects if e.seen and not e.written), None):
        boards = (_describe(m.board, solution.scene.points) for m in solution.models if m.board)
        yield from report_effect(effect, max(boards, key=lambda board: board.size))


def _chi_square(solution: SolvedProblem, shape: BoardShape) -> float:
    """Return the chi-square of the estimated shape against a flat board."""
    covariance = solution.spread(solution.linear.selection(solution.keys.board_shape, SHAPE_SIZE))
    return float(shape.parameters @ np.linalg.solve(covariance, shape.parameters))


def check_shape_without_imu(solution: SolvedProblem) -> Iterator[Finding]:
    if not (shape := solution.exported().board):
        return
    own = _describe(shape, solution.scene.points)
    if own.size > IMPLAUSIBLE:
        yield make_finding(own.code, "warning", f"{own.evidence}. {DISGUISE}", **own.values)
    elif own.size >= 1 and is_beyond_chance(_chi_square(solution, shape), SHAPE_SIZE):
        yield make_finding(own.code, "info", own.evidence + ". That was allowed for.", **own.values)


def _check_shape_is_no_misfit(
    solution: SolvedProblem, shape: BoardShape, found: Sequence[FoundIntrinsics]
) -> Finding | None:
    model, residuals = solution.models[0], solution.residuals[0].cameras
    medians_px = [np.median(own.norm_px) for own in residuals]
    references_px = np.array([own.reference_px for own in found])
    is_worse = (medians_px / (references_px + _ALIKE_PX)).min() >= _WORSE_THAN_FLAT
    if is_worse and {lens.model_name for lens in model.lenses} != {"pinhole-equi"}:
        return make_finding(
            "board-shape",
            "info",
            "The board was taken as flat, since pinhole-equi with a flat board fits better than "
            "this model with a bent one. That model would also give truer lenses.",
            ["--models", "pinhole-equi"],
            medians_px=medians_px,
            equidistant_px=references_px,
        )
    sigma_px = np.sqrt(np.mean(solution.corner_sigmas_px**2))
    count = sum(own.error_px.size for own in residuals)
    explained_px = sigma_px * np.sqrt(_chi_square(solution, shape) / count)
    left_px = correlated_px(
        (own, solution.scene.point_ids(views.points), 3 * sigma_px)
        for own, views in zip(residuals, model.measurements.cameras, strict=True)
    )
    if explained_px**2 >= _LEAST_EXPLAINED_SHARE * left_px**2:
        return None
    return make_finding(
        "board-shape",
        "info",
        "The board was taken as flat, since a bend would explain little of the errors.",
        explained_px=explained_px,
        correlated_px=left_px,
    )


def flat_if_misfit(
    solution: SolvedProblem, found: Sequence[FoundIntrinsics], solve: Solve
) -> tuple[SolvedProblem, list[Finding]]:
    """Solve again with a flat board, if its shape has only absorbed the lens model's misfit.

    Without an IMU a warp can do that, and it then spoils the focal length.
    """
    estimate = solution.exported()
    if not estimate.board or _describe(estimate.board, solution.scene.points).size < _HARMLESS_SIZE:
        return solution, []
    if not (finding := _check_shape_is_no_misfit(solution, estimate.board, found)):
        return solution, []
    plan = solution.plan.revised(undetermined=frozenset([BOARD_SHAPE.name]))
    return solve(solution.models[0].measurements, replace(estimate, board=None), plan), [finding]
