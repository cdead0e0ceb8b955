"""How clearly the recording shows each flaw, and how far ignoring it would move the result."""

from collections.abc import Iterator

import numpy as np

from gtcalib_factors.arrays import Floats
from gtcalib_factors.terms import Model, Term
from gtcalib_factors.variables import LENS

from ..result import NuisanceEffect
from ..solving.nuisance import Flaw
from .propagation import magnitudes
from .refined import RefinedProblem

# A flaw is seen if its chi-square is over this, plus so much for each of its numbers. Noise alone
# gives about 1 for each.
_SEEN, _SEEN_FOR_EACH = 30.0, 4.0
_STIFF = 1e3  # Times their weight, the random walks allow a thirtieth of the drift.
_DRIFT_NUMBERS = 18  # About as many as a minute shows of six biases' wandering.


def is_beyond_chance(chi_square: float, numbers: int) -> bool:
    return chi_square > _SEEN + _SEEN_FOR_EACH * numbers


def _solve(covariance: Floats, vector: Floats) -> Floats:
    """A lens's numbers differ in size by far, and can stand in for each other."""
    scale = 1 / np.sqrt(np.diag(covariance))
    return scale * np.linalg.lstsq(covariance * np.outer(scale, scale), scale * vector, 1e-12)[0]


def _cost(solution: RefinedProblem, flaw: Flaw) -> NuisanceEffect:
    declared, model = flaw.declared, next(m for m in solution.models if flaw.key in m.free)
    size = model.free[flaw.key].value - np.ravel(declared.numbers(flaw.flawless))
    pick = solution.linear.selection(flaw.key, len(size))
    with_flaw = solution.stretches.whole.covariance @ pick.T
    assert declared.shown is not None
    return NuisanceEffect(
        name=declared.name,
        owner=f"{declared.owner}{flaw.owner}" if declared.owner else "",
        title=declared.shown.title.format(entry=flaw.flawless),
        seen=is_beyond_chance(size @ _solve(solution.spread(pick), size), len(size)),
        written=flaw.asked_for,
        cost=magnitudes(solution.camera_maps @ with_flaw @ _solve(pick @ with_flaw, size)),
    )


def _drift_cost(solution: RefinedProblem) -> NuisanceEffect:
    def stiff(model: Model, term: Term) -> float | Floats:
        return solution.variances.weights(model, term) * (
            _STIFF if term.name.role == "drift" else 1
        )

    drifting, held = solution.stretches.whole, solution.linear.normal(stiff)
    return NuisanceEffect(
        name="bias_drift",
        owner="",
        title="drift of the biases",
        seen=is_beyond_chance(2 * (held.least_cost - drifting.least_cost), _DRIFT_NUMBERS),
        written=False,
        cost=magnitudes(solution.camera_maps @ (held.step - drifting.step)),
    )


def flaw_costs(solution: RefinedProblem) -> Iterator[NuisanceEffect]:
    """Each is held at nothing by one linear step, while the others stay free."""
    for flaw in solution.state.plan.flaws:
        if not (flaw.declared is LENS and flaw.asked_for):  # Then no lens was given to keep.
            yield _cost(solution, flaw)
    if solution.models[0].bias_parts:
        yield _drift_cost(solution)
