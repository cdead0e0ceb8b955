"""The one Levenberg-Marquardt loop. Its users say how to step, and when to stop."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Generic, Protocol, TypeVar


class Costed(Protocol):
    @property
    def cost(self) -> float: ...


Point = TypeVar("Point", bound=Costed)


@dataclass(frozen=True, kw_only=True)
class Schedule:
    """The damping is divided by `fall` after a step that lowers the cost. After any other, it is
    multiplied by `rise`, from `least` if it was below. Beyond `most`, the loop gives up."""

    first: float
    least: float
    most: float
    rise: float
    fall: float


@dataclass(frozen=True)
class Attempt(Generic[Point]):
    trial: Point | None  # None if there is no step at this damping.
    best: Point  # So far, this trial included.
    saving: float  # What the trial takes off the cost. It was taken if that is above 0.
    damping: float


def damped_steps(
    start: Point, step: Callable[[Point, float], Point | None], schedule: Schedule
) -> Iterator[Attempt[Point]]:
    """Every attempt at `step(point, damping)`, taken or not."""
    best, damping = start, schedule.first
    while damping <= schedule.most:
        trial = step(best, damping)
        saving = -math.inf if trial is None else best.cost - trial.cost
        if trial is not None and saving > 0:
            best = trial
        yield Attempt(trial, best, saving, damping)
        if saving > 0:
            damping /= schedule.fall
        else:
            damping = max(damping, schedule.least) * schedule.rise
