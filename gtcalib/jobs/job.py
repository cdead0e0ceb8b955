"""The value that the stages of a calibration hand on to each other."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from ..evidence import Evidence
from ..frontends.base import Frontend
from ..options import Options
from ..plan import Plan
from ..recording.streams import Streams
from ..rig.prior import CameraPrior
from ..rig.values import Camera, Imu
from ..scene import Scene


@dataclass(frozen=True, eq=False, kw_only=True)
class Job:
    """The inputs, and the evidence so far. Each stage returns a new one and changes nothing."""

    recordings: tuple[Streams, ...]
    frontends: tuple[Frontend, ...]
    evidence: Evidence
    cameras: tuple[Camera, ...] = ()  # Empty until they are found, if only their models are given.
    imus: tuple[Imu | None, ...] = ()  # An entry is None while nothing is known of its noise.
    prior: Mapping[int, CameraPrior] = field(default_factory=dict)
    # For each recording that was split from the one before at a clock's step: the step's second.
    clock_steps: Mapping[int, float] = field(default_factory=dict)

    @property
    def plan(self) -> Plan:
        return self.evidence.plan

    @property
    def options(self) -> Options:
        return self.plan.options

    @property
    def scene(self) -> Scene:
        scene = self.frontends[0].scene
        assert scene is not None, "the first frontend must have a scene"
        return scene
