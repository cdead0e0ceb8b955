"""The paper's outer loop: a Levenberg-Marquardt pass, a shift of the stamps, and again.

Each step is GTSAM's linearization and GTSAM's solver. The loop around them is ours, because GTSAM's
optimizers copy all their Values for each call of a Python factor, which makes the per-frame graph
30 times slower, and because they stop when hard priors leave only the eliminated states to move.
"""

import math
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from functools import cached_property

import gtsam
import numpy as np

from .condensed import LINEAR_RANGE, SMALL_STEP
from .damping import Schedule, damped_steps
from .problem import Problem

# The Hessian reaches 1e10, so damping starts as good as off, and must climb far in a few tries.
_DAMPING = Schedule(first=1e-4, least=1e-4, most=1e14, rise=100.0, fall=100.0)
_SLIGHT_DAMPING = 500.0  # It holds back only what has a sigma over 0.05, and so is undetermined.
# After a step that saves less than this share of its pass's saving, the next will be small, and
# the next pass can take it.
_STEEP_FALL = 1e-3


@dataclass(frozen=True)
class Convergence:
    converged: bool
    passes: int
    iterations: int  # Of Levenberg-Marquardt, over all passes.
    cost: float


class _Point:
    """The problem at some values. The cost of a small step is `predicted`, and not evaluated."""

    def __init__(
        self,
        problem: Problem,
        added: Sequence[gtsam.NonlinearFactor],
        values: gtsam.Values,
        predicted: float | None = None,
    ) -> None:
        self._problem, self._added, self.values = problem, added, values
        self.is_predicted = predicted is not None
        if predicted is None:
            self._evaluated = {form: form.evaluate(values) for form in problem._forms}
            own = sum(evaluated.cost for evaluated in self._evaluated.values())
            predicted = own + sum(factor.error(values) for factor in added)
        self.cost: float = predicted

    @cached_property
    def _linear(self) -> gtsam.GaussianFactorGraph:
        with ExitStack() as stack:
            for form, evaluated in self._evaluated.items():
                stack.enter_context(form.serving(evaluated))
            return self._problem.graph.linearize(self.values)

    def _solve(self, ordering: gtsam.Ordering, damping: float) -> gtsam.VectorValues | None:
        linear = self._linear
        if damping > _DAMPING.least:
            linear, dim = gtsam.GaussianFactorGraph(), self.values.zeroVectors().dim
            linear.push_back(self._linear)
            for key in self._linear.keyVector():
                noise = gtsam.noiseModel.Isotropic.Precision(dim(key), damping)
                linear.add(key, np.eye(dim(key)), np.zeros(dim(key)), noise)
        try:
            return linear.optimize(ordering)
        except RuntimeError:  # The system is singular, until it is damped more.
            return None

    def stepped(self, ordering: gtsam.Ordering, damping: float) -> "_Point | None":
        if (step := self._solve(ordering, damping)) is None:
            return None
        expected = self._linear.error(self.values.zeroVectors()) - self._linear.error(step)
        expected += sum(form.state_saving for form in self._evaluated)
        small = expected < SMALL_STEP and np.abs(step.vector()).max() < LINEAR_RANGE
        predicted = self.cost - expected if small else None
        return _Point(self._problem, self._added, self.values.retract(step), predicted)


@dataclass(frozen=True)
class _Pass:
    cost: float
    iterations: int
    settled: bool  # Whether its last step was small, and not only because it was damped.


def _run_pass(
    problem: Problem,
    added: Sequence[gtsam.NonlinearFactor],
    ordering: gtsam.Ordering,
    most_steps: int,
) -> _Pass:
    """Step until the saving is small, and leave the result in `problem.values`."""
    point = _Point(problem, added, problem.values)
    if not math.isfinite(point.cost):
        return _Pass(point.cost, 1, False)
    steps, saved, settled = 0, 0.0, False
    for attempt in damped_steps(point, lambda at, by: at.stepped(ordering, by), _DAMPING):
        if attempt.trial is None or not (attempt.saving > 0 or attempt.trial.is_predicted):
            continue
        point, steps = attempt.trial, steps + 1
        settled = attempt.saving < SMALL_STEP and attempt.damping < _SLIGHT_DAMPING
        slight = attempt.saving < max(SMALL_STEP, _STEEP_FALL * saved)
        if slight or point.is_predicted or steps == most_steps:
            break
        saved += attempt.saving
    else:  # No damping gives a step that lowers the cost.
        steps += 1
    if point.values is not problem.values:  # GTSAM frees what it is to copy, if that is its own.
        problem.values.update(point.values)
    return _Pass(point.cost, steps, settled)


def optimize(problem: Problem, max_iterations: int = 30) -> Convergence:
    """Run passes of LM, with `problem.reintegrate()` between them, until one changes nothing.

    The result is left in `problem.values`. `max_iterations` counts LM's steps over all passes.
    """
    if max_iterations < 1:
        raise ValueError(f"max_iterations is {max_iterations}, but must be at least 1")
    contents = problem._contents()
    if any(contents.removed):
        problem.reintegrate()
    passes, iterations, ordered = 0, 0, None
    while True:
        if (keys := problem.graph.keyVector()) != ordered:  # Frames may leave and join.
            ordering, ordered = problem.graph.orderingCOLAMD(), keys
        last = _run_pass(problem, contents.added, ordering, max_iterations - iterations)
        passes, iterations = passes + 1, iterations + last.iterations
        converged = (
            last.settled
            and passes > 1
            and all(form.model.holds_at(problem.values) for form in problem._forms)
        )
        if converged or iterations == max_iterations or not math.isfinite(last.cost):
            return Convergence(converged, passes, iterations, float(last.cost))
        problem.reintegrate()
