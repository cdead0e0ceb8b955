"""The paper's outer loop: a Levenberg-Marquardt pass, a shift of the stamps, and again.

Each step is GTSAM's linearization and GTSAM's solver. The loop around them is ours, because GTSAM's
optimizers copy all their Values for each call of a Python factor, which makes the per-frame graph
30 times slower, and because they stop when hard priors leave only the eliminated states to move.
"""

import math
from collections.abc import Sequence
from contextlib import ExitStack, suppress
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
_KEPT_PROMISE = 0.9  # The share of its expected saving that shows a step to be in the linear range.
_LEAP_FROM = 4  # Steps that are allowed. With fewer there may be no second pass to leap to.
_EDGE_FRAMES = 2  # A new time offset may cost a recording so many. Losing more would fake a saving.


@dataclass(frozen=True)
class Convergence:
    converged: bool
    passes: int
    iterations: int  # Of Levenberg-Marquardt, over all passes.
    cost: float


class _Point:
    """The problem at some values. The cost of a safe step is `predicted`, and not evaluated."""

    def __init__(
        self,
        problem: Problem,
        added: Sequence[gtsam.NonlinearFactor],
        values: gtsam.Values,
        predicted: float | None = None,
        last: bool = False,
    ) -> None:
        self._problem, self._added, self.values = problem, added, values
        self.is_predicted = predicted is not None
        if predicted is None:
            self._evaluated = {form: form.evaluate(values, last) for form in problem._forms}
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

    def step(self, ordering: gtsam.Ordering, damping: float) -> "_Step | None":
        if (step := self._solve(ordering, damping)) is None:
            return None
        expected = self._linear.error(self.values.zeroVectors()) - self._linear.error(step)
        expected += sum(form.state_saving for form in self._evaluated)
        small = expected < SMALL_STEP and np.abs(step.vector()).max() < LINEAR_RANGE
        return _Step(self.values.retract(step), expected, small)

    def after(self, step: "_Step", trusted: bool = False, last: bool = False) -> "_Point":
        for form in self._evaluated if trusted and not step.is_small else ():
            form.trust(step.values)
        predicted = self.cost - step.expected if trusted or step.is_small else None
        return _Point(self._problem, self._added, step.values, predicted, last)


@dataclass(frozen=True, eq=False)
class _Step:
    values: gtsam.Values  # Where it leads.
    expected: float  # What it should save.
    is_small: bool


@dataclass(frozen=True)
class _Pass:
    cost: float
    iterations: int
    settled: bool  # Whether its last step was small, and not only because it was damped.


def _run_pass(problem: Problem, point: _Point, ordering: gtsam.Ordering, most_steps: int) -> _Pass:
    """Step until the saving is small, and leave the result in `problem.values`."""
    if not math.isfinite(point.cost):
        return _Pass(point.cost, 1, False)
    steps, saved, settled = 0, 0.0, False

    def stepped(start: _Point, damping: float) -> _Point | None:
        step = start.step(ordering, damping)
        return None if step is None else start.after(step, last=steps + 1 == most_steps)

    for attempt in damped_steps(point, stepped, _DAMPING):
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


def _holds_at(problem: Problem, values: gtsam.Values) -> bool:
    return all(form.model.holds_at(values) for form in problem._forms)


def _leap(problem: Problem, start: _Point) -> tuple[_Point, bool]:
    """A first pass of one step, which is judged after the stamps are shifted, and not before too.

    That saves one evaluation in three. If the step falls short of its promise, the problem is put
    back. Returns the point to go on from, and whether the step was taken.
    """
    ordering, added = problem.graph.orderingCOLAMD(), start._added
    step = start.step(ordering, _DAMPING.first) if math.isfinite(start.cost) else None
    if step is None or step.is_small or _holds_at(problem, step.values):
        return start, False
    forms, values = problem._forms, gtsam.Values(problem.values)
    problem.values.update(start.after(step, trusted=True).values)
    with suppress(ValueError):  # The step leads to where there is no model.
        problem.reintegrate()
        pairs = zip(forms, problem._forms, strict=True)
        lost = max(old.model.used.sum() - new.model.used.sum() for old, new in pairs)
        point = _Point(problem, added, problem.values)
        if lost <= _EDGE_FRAMES and start.cost - point.cost > _KEPT_PROMISE * step.expected:
            return point, True
    problem._install(forms)
    problem.values.insert_or_assign(values)
    return _Point(problem, added, problem.values), False


def optimize(problem: Problem, max_iterations: int = 30) -> Convergence:
    """Run passes of LM, with `problem.reintegrate()` between them, until one changes nothing.

    The result is left in `problem.values`. `max_iterations` counts LM's steps over all passes.
    """
    if max_iterations < 1:
        raise ValueError(f"max_iterations is {max_iterations}, but must be at least 1")
    contents = problem._contents()
    if any(contents.removed):
        problem.reintegrate()
    point, has_leapt = _Point(problem, contents.added, problem.values), False
    if max_iterations >= _LEAP_FROM:
        point, has_leapt = _leap(problem, point)
    passes, iterations, ordered = int(has_leapt), int(has_leapt), None
    while True:
        if (keys := problem.graph.keyVector()) != ordered:  # Frames may leave and join.
            ordering, ordered = problem.graph.orderingCOLAMD(), keys
        last = _run_pass(problem, point, ordering, max_iterations - iterations)
        del point  # It holds a whole linearization.
        passes, iterations = passes + 1, iterations + last.iterations
        converged = last.settled and passes > 1 and _holds_at(problem, problem.values)
        if converged or iterations == max_iterations or not math.isfinite(last.cost):
            return Convergence(converged, passes, iterations, float(last.cost))
        problem.reintegrate()
        point = _Point(problem, contents.added, problem.values)
