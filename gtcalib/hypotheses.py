"""Suspected causes of a bad fit. None is stated to the user until a solve has confirmed it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from .findings import Finding
from .recording.streams import Streams
from .rig.values import Camera


@dataclass(frozen=True, eq=False, kw_only=True)
class Remedy:
    """How the inputs would change if the user followed a finding's advice."""

    options: Mapping[str, Any] = field(default_factory=dict)  # Fields of `Options`.
    # Options that act while a recording is read, such as a scale, must be applied here too.
    streams: Callable[[Streams], Streams] = lambda streams: streams
    cameras: tuple[Camera, ...] | None = None  # An empty tuple finds the intrinsics again.
    target: Any = None
    # A remedy for the clocks has worked only if the time offset is then as steady as this.
    most_timeshift_sigma_s: float | None = None


@dataclass(frozen=True, eq=False)
class Hypothesis:
    """A suspected cause.

    `finding` is stated only if the fit becomes sound with the `remedy`, and with no rival's. Until
    then it is at most listed as a possible cause of a bad fit. `summary` names it in that list, as
    a noun phrase such as "a wrong tagSize". Hypotheses with the same summary are alternative
    remedies for one cause, and the first that works is advised.

    Some faults, such as image stabilisation, have no remedy but a new recording. The check that
    suspects one fits a model of it, and sets `is_confirmed` if no rival model fits as well. So
    does a check whose own measurement leaves no other cause.
    """

    finding: Finding
    summary: str
    remedy: Remedy | None = None
    is_confirmed: bool = False
