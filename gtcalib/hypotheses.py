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
    streams: Callable[[Streams], Streams] = lambda streams: streams  # They have their corners.
    cameras: tuple[Camera, ...] | None = None  # An empty tuple finds the intrinsics again.
    target: Any = None


@dataclass(frozen=True, eq=False)
class Hypothesis:
    """A suspected cause.

    `finding` is stated only if the fit becomes sound with the `remedy`, and with no rival's. Until
    then, and always if it has no remedy, it is at most listed as a possible cause of a bad fit.
    `summary` names it in that list, as a noun phrase such as "a wrong tagSize".
    """

    finding: Finding
    summary: str
    remedy: Remedy | None = None
