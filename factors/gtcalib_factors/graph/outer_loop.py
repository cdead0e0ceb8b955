"""The paper's outer loop: a Levenberg-Marquardt pass, a shift of the stamps, and again."""

from collections.abc import Iterator
from dataclasses import dataclass

import gtsam
import numpy as np

from .condensed import LINEAR_RANGE, SMALL_STEP
from .problem import Evaluation, Problem

# The Hessian reaches 1e10, so damping starts as good as off, and must climb far in a few tries.
_LEAST_DAMPING, _DAMPING_FACTOR, _MOST_DAMPING = 1e-4, 100.0, 1e14
_SLIGHT_DAMPING = 500.0  # It holds back only what has a sigma over 0.05, and so is undetermined.


@dataclass(frozen=True)
class Convergence:
    converged: bool
    passes: int
    iterations: int  # Of Levenberg-Marquardt, over all passes.
    cost: float


@dataclass(frozen=True)
class _Step:
    values: gtsam.Values
    cost: float
    saving: float
    damping: float


def _stock_steps(problem: Problem) -> Iterator[_Step]:
    parameters = gtsam.LevenbergMarquardtParams()
    parameters.setlambdaInitial(_LEAST_DAMPING)
    parameters.setlambdaLowerBound(_LEAST_DAMPING)
    parameters.setlambdaFactor(_DAMPING_FACTOR)
    parameters.setlambdaUpperBound(_MOST_DAMPING)
    parameters.setRelativeErrorTol(1e-9)
    optimizer = gtsam.LevenbergMarquardtOptimizer(problem.graph, problem.values, parameters)
    while True:
        before = optimizer.error()
        optimizer.iterate()
        cost = optimizer.error()
        yield _Step(gtsam.Values(optimizer.values()), cost, before - cost, optimizer.lambda_())


def _damped_solve(
    linear: gtsam.GaussianFactorGraph,
    values: gtsam.Values,
    ordering: gtsam.Ordering,
    damping: float,
) -> gtsam.VectorValues | None:
    if damping > _LEAST_DAMPING:
        linear = gtsam.GaussianFactorGraph(linear)
        for key, dim in values.dims().items():
            noise = gtsam.noiseModel.Isotropic.Precision(dim, damping)
            linear.add(key, np.eye(dim), np.zeros(dim), noise)
    try:
        return linear.optimize(ordering)
    except RuntimeError:  # The system is singular, until it is damped more.
        return None


def _per_frame_steps(problem: Problem) -> Iterator[_Step]:
    """The same steps, by GTSAM's linearization and solver, but with the Values held in Python.

    GTSAM's optimizers copy their whole Values for each call of a Python factor. With thousands of
    factors and variables, that takes 30 times as long as the rest.
    """
    ordering, damping = problem.graph.orderingCOLAMD(), _LEAST_DAMPING
    here = Evaluation(problem, problem.values)
    while True:
        linear, before = here.linearize(), here
        while damping < _MOST_DAMPING:
            step = _damped_solve(linear, here.values, ordering, damping)
            if step is not None:
                moved = here.values.retract(step)
                expected = linear.error(here.values.zeroVectors()) - linear.error(step)
                if expected < SMALL_STEP and np.abs(step.vector()).max() < LINEAR_RANGE:
                    yield _Step(moved, here.cost - expected, expected, damping)
                    return
                if (trial := Evaluation(problem, moved)).cost < here.cost:
                    here, damping = trial, max(damping / _DAMPING_FACTOR, _LEAST_DAMPING)
                    break
            damping *= _DAMPING_FACTOR
        yield _Step(here.values, here.cost, before.cost - here.cost, damping)


def optimize(problem: Problem, max_iterations: int = 30) -> Convergence:
    """Run passes of LM, with `problem.reintegrate()` between them, until one changes nothing.

    The result is left in `problem.values`. `max_iterations` counts LM's steps over all passes.
    """
    if max_iterations < 1:
        raise ValueError(f"max_iterations is {max_iterations}, but must be at least 1")
    steps = _stock_steps if problem.settings.graph == "condensed" else _per_frame_steps
    passes = iterations = 0
    while True:
        passes, saving = passes + 1, 0.0
        for step in steps(problem):
            # After a steep fall the next step will be small, and the next pass can take it.
            enough = max(SMALL_STEP, 1e-3 * saving)
            iterations, saving = iterations + 1, saving + step.saving
            if iterations == max_iterations or not step.saving >= enough:
                break
        problem.values.update(step.values)
        # A step that is small only because it was damped says nothing.
        settled = step.saving < SMALL_STEP and step.damping < _SLIGHT_DAMPING
        converged = settled and passes > 1 and problem._holds()
        if converged or iterations == max_iterations or not np.isfinite(step.cost):
            return Convergence(converged, passes, iterations, step.cost)
        problem.reintegrate()
