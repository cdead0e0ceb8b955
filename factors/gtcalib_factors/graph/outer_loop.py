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

from ..arguments import check_type, whole_number
from ..arrays import Floats
from .condensed import LINEAR_RANGE, SMALL_STEP
from .damping import WITH_IMU, WITHOUT_IMU, Schedule, damped_step
from .problem import Problem

_LINEAR_GAIN = 0.9  # A step that gains this share of its expected gain is in the linear range.
_LEAP_FROM = 4  # With fewer steps allowed, there may be no second pass to leap to.
_EDGE_FRAMES = 2  # A new time offset may cost a recording this many frames. More would fake a gain.


@dataclass(frozen=True)
class Convergence:
    converged: bool
    passes: int
    iterations: int  # Of Levenberg-Marquardt, over all passes.
    cost: float


def _schedule(problem: Problem) -> Schedule:
    return WITH_IMU if problem.measurements.imus else WITHOUT_IMU


class _Point:
    """The problem at some values. The cost of a safe step is `predicted`, and not evaluated."""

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

    @cached_property
    def _room(self) -> dict[int, tuple[Floats, Floats]]:
        """How far each bounded variable may step down and up."""
        return {
            key: (block.bounds[0] - value, block.bounds[1] - value)
            for form in self._problem._forms
            for key, block in form.model.free.items()
            if block.bounds
            for value in [block.read(self.values)]
        }

    def step(self, ordering: gtsam.Ordering, damping: float) -> "_Step | None":
        zero, schedule = self.values.zeroVectors(), _schedule(self._problem)
        step = damped_step(self._linear, ordering, zero, damping, schedule, self._room)
        if step is None:
            return None
        expected = self._linear.error(zero) - self._linear.error(step)
        expected += sum(form.state_saving for form in self._evaluated)
        small = expected < SMALL_STEP and np.abs(step.vector()).max() < LINEAR_RANGE
        return _Step(self.values.retract(step), expected, small)

    def after(self, step: "_Step", trusted: bool = False) -> "_Point":
        for form in self._evaluated if trusted and not step.is_small else ():
            form.trust(step.values)
        predicted = self.cost - step.expected if trusted or step.is_small else None
        return _Point(self._problem, self._added, step.values, predicted)

    def at_end_of(self, step: "_Step") -> "_Point":
        """Take a step after which no other will follow, and so evaluate only the cost there."""
        end, values = self.after(step, trusted=True), step.values
        if not step.is_small:
            own = (form.model.cost(form.states(values), values) for form in self._evaluated)
            end.cost = sum(own) + sum(factor.error(values) for factor in self._added)
            end.is_predicted = False
        return end if step.is_small or end.cost < self.cost else self.after(step)


@dataclass(frozen=True, eq=False)
class _Step:
    values: gtsam.Values  # Where it leads.
    expected: float  # By how much it should lower the cost.
    is_small: bool


@dataclass(frozen=True)
class _Pass:
    cost: float
    iterations: int
    settled: bool  # Whether its last step was small, and not only because it was damped.
    damping: float  # Of its last step.


def _run_pass(
    problem: Problem, point: _Point, ordering: gtsam.Ordering, most_steps: int, damping: float
) -> _Pass:
    """Take steps until their gain is small, and leave the result in `problem.values`."""
    if not math.isfinite(point.cost):
        return _Pass(point.cost, 1, False, damping)
    schedule = _schedule(problem)
    steps, gained, settled = 0, 0.0, False
    while damping <= schedule.most:
        step = point.step(ordering, damping)
        take = point.at_end_of if steps + 1 == most_steps else point.after
        trial = take(step) if step else None
        gain = point.cost - trial.cost if trial else -math.inf
        is_negligible = abs(gain) < schedule.tolerance * point.cost
        if trial is None or not (gain > 0 or trial.is_predicted):
            if settled := is_negligible and damping < schedule.slight:
                steps += 1
                break
            damping = max(damping, schedule.least) * schedule.rise
            continue
        point, steps = trial, steps + 1
        is_small = point.is_predicted or gain < schedule.small
        settled = (is_small or is_negligible) and damping < schedule.slight
        if settled or is_small or gain < schedule.steep_fall * gained or steps == most_steps:
            break
        gained, damping = gained + gain, damping / schedule.fall
    else:  # No damping gives a step that lowers the cost.
        steps += 1
    if point.values is not problem.values:  # GTSAM frees what it is to copy, if that is its own.
        problem.values.update(point.values)
    return _Pass(point.cost, steps, settled, damping)


def _holds_at(problem: Problem, values: gtsam.Values) -> bool:
    return all(form.model.holds_at(values) for form in problem._forms)


def _leap(problem: Problem, start: _Point) -> tuple[_Point, bool]:
    """Run a first pass of one step, whose cost is evaluated only after the stamps are shifted.

    That saves one evaluation in three. If the step gains much less than expected, the problem is
    put back. Returns the point to continue from, and whether the step was taken.
    """
    ordering, added = problem.graph.orderingCOLAMD(), start._added
    step = start.step(ordering, WITH_IMU.first) if math.isfinite(start.cost) else None
    if step is None or step.is_small or _holds_at(problem, step.values):
        return start, False
    forms, values = problem._forms, gtsam.Values(problem.values)
    problem.values.update(start.after(step, trusted=True).values)
    with suppress(ValueError):  # The step leads to where there is no model.
        problem.reintegrate()
        pairs = zip(forms, problem._forms, strict=True)
        lost = max(old.model.used.sum() - new.model.used.sum() for old, new in pairs)
        point = _Point(problem, added, problem.values)
        if lost <= _EDGE_FRAMES and start.cost - point.cost > _LINEAR_GAIN * step.expected:
            return point, True
    problem._install(forms)
    problem.values.insert_or_assign(values)
    return _Point(problem, added, problem.values), False


def optimize(problem: Problem, max_iterations: int = 30) -> Convergence:
    """Run passes of LM, with `problem.reintegrate()` between them, until one changes nothing.

    The result is left in `problem.values`. `max_iterations` counts LM's steps over all passes.
    """
    check_type("problem", problem, Problem)
    max_iterations = whole_number("max_iterations", max_iterations, 1)
    contents = problem._contents()
    if any(contents.removed):
        problem.reintegrate()
    point, has_leapt = _Point(problem, contents.added, problem.values), False
    has_imu = bool(problem.measurements.imus)  # Without one, there is nothing to integrate again.
    if has_imu and max_iterations >= _LEAP_FROM:
        point, has_leapt = _leap(problem, point)
    passes, iterations, ordered = int(has_leapt), int(has_leapt), None
    damping = (schedule := _schedule(problem)).first
    while True:
        if (keys := problem.graph.keyVector()) != ordered:  # Frames may leave and join.
            ordering, ordered = problem.graph.orderingCOLAMD(), keys
        result = _run_pass(problem, point, ordering, max_iterations - iterations, damping)
        del point  # It holds a whole linearization.
        passes, iterations = passes + 1, iterations + result.iterations
        is_integrated = not has_imu or (passes > 1 and _holds_at(problem, problem.values))
        converged = result.settled and is_integrated
        if not has_imu:  # The next pass has the same cost function, so it continues from this one.
            damping = result.damping / schedule.fall
        is_stuck = not math.isfinite(result.cost) or (
            not has_imu and result.damping > schedule.most
        )
        if converged or is_stuck or iterations == max_iterations:
            return Convergence(converged, passes, iterations, float(result.cost))
        problem.reintegrate()
        point = _Point(problem, contents.added, problem.values)
