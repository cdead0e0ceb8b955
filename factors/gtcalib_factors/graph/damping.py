"""The damped linear step of Levenberg-Marquardt, and how its damping changes."""

from collections.abc import Mapping
from dataclasses import dataclass

import gtsam
import numpy as np

from ..arrays import Floats
from .condensed import SMALL_STEP

_LEAST_PRECISION = 1e-9  # It keeps a variable that has no information where it is.
_PINNED_PRECISION = 1e18  # Far above the information of any measurement.
_BOUND_ROUNDS = 3  # Stopping one number at its bound can push another across its own.


@dataclass(frozen=True, kw_only=True)
class Schedule:
    """How the damping changes in a pass, and when the pass ends.

    The damping is divided by `fall` after a step that lowers the cost. After any other step it is
    multiplied by `rise`, starting from `least`. Beyond `most`, the pass gives up.
    """

    first: float
    least: float
    most: float
    rise: float
    fall: float
    slight: float  # Only a step with less damping than this can show convergence.
    relative: bool = False  # Whether the damping is a share of the Hessian's diagonal.
    # A pass has converged when a step changes the cost by less than `small`, or by less than the
    # share `tolerance` of the cost.
    small: float = 0.0
    tolerance: float = 0.0
    # It also ends after a step that gains less than this share of what the pass has gained so far.
    # The next step will then be small, and the next pass can take it.
    steep_fall: float = 0.0


# The Hessian reaches 1e10, so the damping starts as good as off, and must climb far in a few tries.
# Slight damping holds back only variables with a sigma over 0.05, which are undetermined.
WITH_IMU = Schedule(
    first=1e-4,
    least=1e-4,
    most=1e14,
    rise=100.0,
    fall=100.0,
    slight=500.0,
    small=SMALL_STEP,
    steep_fall=1e-3,
)
# Intrinsics may start far off, differ in scale by orders of magnitude, and have curved valleys for
# wide lenses. So the damping follows Marquardt, and changes in fine steps.
WITHOUT_IMU = Schedule(
    first=1e-8,
    least=1e-10,
    most=1e4,
    rise=10.0,
    fall=5.0,
    slight=1e-3,
    relative=True,
    tolerance=1e-5,
)


def _add_priors(
    linear: gtsam.GaussianFactorGraph, key: int, precisions: Floats, steps: Floats
) -> None:
    root = np.sqrt(precisions)
    linear.add(key, np.diag(root), root * steps, gtsam.noiseModel.Unit.Create(len(root)))


def damped_step(
    linear: gtsam.GaussianFactorGraph,
    ordering: gtsam.Ordering,
    zero: gtsam.VectorValues,
    damping: float,
    schedule: Schedule,
    room: Mapping[int, tuple[Floats, Floats]],
) -> gtsam.VectorValues | None:
    """Solve for a step, or return None if the system is singular at this damping.

    `zero` gives the variables' dimensions, and `room` the lowest and the highest step of each
    bounded one. A number that would cross its bound is moved to it, and the rest are solved again.
    """
    damped = gtsam.GaussianFactorGraph()
    damped.push_back(linear)
    if schedule.relative or damping > schedule.least:
        keys = [ordering.at(index) for index in range(ordering.size())]
        ends = np.cumsum([zero.dim(key) for key in keys])
        scales = np.diag(linear.hessian(ordering)[0]) if schedule.relative else np.ones(ends[-1])
        for key, scale in zip(keys, np.split(scales, ends[:-1]), strict=True):
            _add_priors(damped, key, damping * scale + _LEAST_PRECISION, 0 * scale)
    for _ in range(_BOUND_ROUNDS):
        try:
            step = damped.optimize(ordering)
        except RuntimeError:
            return None
        size = damped.size()
        for key, limits in room.items():
            allowed = np.clip(wanted := step.at(key), *limits)
            if (stopped := np.abs(allowed - wanted) > 1e-9).any():
                _add_priors(damped, key, _PINNED_PRECISION * stopped, allowed)
        if damped.size() == size:
            break
    return step
