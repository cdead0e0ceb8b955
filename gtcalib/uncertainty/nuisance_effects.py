"""How clearly the recording shows each nuisance parameter, and what ignoring it would cost."""

from collections.abc import Iterator

import numpy as np

from gtcalib_factors.arrays import Floats
from gtcalib_factors.terms import Model, Term
from gtcalib_factors.variables import LENS

from ..plan import BIAS_DRIFT
from ..result import NuisanceEffect
from ..solving.nuisance import PriorVariable
from .propagation import magnitudes
from .refined import RefinedProblem

# An effect is significant if its chi-square is over this, plus so much for each of its numbers.
# Noise alone gives about 1 for each.
_SIGNIFICANT, _SIGNIFICANT_FOR_EACH = 30.0, 4.0
_STIFF = 1e3  # With this factor on their weight, the random walks allow a thirtieth of the drift.
_DRIFT_NUMBERS = 18  # A minute shows about this many degrees of freedom of six drifting biases.


def is_beyond_chance(chi_square: float, numbers: int) -> bool:
    return chi_square > _SIGNIFICANT + _SIGNIFICANT_FOR_EACH * numbers


def _solve(covariance: Floats, vector: Floats) -> Floats:
    """Apply the inverse of a covariance that may be badly scaled and nearly singular."""
    scale = 1 / np.sqrt(np.diag(covariance))
    return scale * np.linalg.lstsq(covariance * np.outer(scale, scale), scale * vector, 1e-12)[0]


def _effect(solution: RefinedProblem, variable: PriorVariable) -> NuisanceEffect:
    declared, key = variable.declared, variable.key
    block = next(model.free[key] for model in solution.models if key in model.free)
    size = block.value - np.ravel(declared.numbers(variable.nominal))
    pick = solution.linear.selection(key, len(size))
    cross = solution.segments.whole.covariance @ pick.T
    return NuisanceEffect(
        name=declared.name,
        owner=declared.owner_name(variable.owner),
        title=declared.shown.title.format(entry=variable.nominal)
        if declared.shown
        else declared.name,
        seen=is_beyond_chance(size @ _solve(solution.spread(pick), size), len(size)),
        written=solution.plan.exports(declared, variable.owner),
        cost=magnitudes(solution.camera_maps @ cross @ _solve(pick @ cross, size)),
    )


def _drift_effect(solution: RefinedProblem) -> NuisanceEffect:
    def stiff(model: Model, term: Term) -> float | Floats:
        return solution.variances.weights(model, term) * (
            _STIFF if term.name.role == "drift" else 1
        )

    drifting, constant = solution.segments.whole, solution.linear.normal(stiff)
    return NuisanceEffect(
        name=BIAS_DRIFT,
        owner="",
        title="drift of the biases",
        seen=is_beyond_chance(2 * (constant.least_cost - drifting.least_cost), _DRIFT_NUMBERS),
        written=False,
        cost=magnitudes(solution.camera_maps @ (constant.step - drifting.step)),
    )


def nuisance_effects(solution: RefinedProblem) -> Iterator[NuisanceEffect]:
    """Fix each variable at its nominal value by one linear step, while the others stay free."""
    for variable in solution.state.model.variables:
        # Exported intrinsics replace any that were given, so nothing would ignore them.
        if not (variable.declared is LENS and solution.plan.exports(LENS, variable.owner)):
            yield _effect(solution, variable)
    if solution.models[0].bias_parts:
        yield _drift_effect(solution)
