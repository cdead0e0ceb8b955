"""Which flaws of real rigs the refinement estimates, and their priors."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import gtsam
import numpy as np

from gtcalib_factors import BoardShape, Estimate, ImuCalibration, Lens, Settings
from gtcalib_factors.arrays import Floats
from gtcalib_factors.camera import LensRotation
from gtcalib_factors.geometry import SphericalGravity
from gtcalib_factors.terms import Model
from gtcalib_factors.variables import (
    BLOCK_TYPES,
    GRAVITY_NORM,
    IMU_INTRINSICS,
    LENS,
    BlockType,
    usual_prior,
)

from ..options import Options
from .absorption import Absorption

# A user who asks for an estimate expects more than the usual flaw, so its prior is this much wider.
_ASKED_FOR = 10.0
# The length of a sensor's whitened rows in one interval. Noise alone passes it once in a hundred.
IMU_OUTLIER_SIGMAS = 4.0
_HELD_TURN_RAD = 1e-7  # As a sigma: far below what any recording shows of a lens's turn.


@dataclass(frozen=True, eq=False)
class Flaw:
    """One block of the refinement's graph, and the entry of an `Estimate` that is without it."""

    declared: BlockType
    owner: int
    key: int
    flawless: object
    asked_for: bool  # Whether the user asked for it, so that it is written as it was estimated.


@dataclass(frozen=True, eq=False)
class Plan:
    settings: Settings
    flaws: tuple[Flaw, ...]
    priors: tuple[gtsam.NonlinearFactor, ...]
    folding: Absorption
    lenses: tuple[Lens, ...]  # To start from.
    board: BoardShape
    writes_noise: bool

    def start(self, paper: Estimate) -> Estimate:
        return replace(paper, lenses=self.lenses, board=self.board)


def _settings(options: Options, stated: Collection[str], lenses: Sequence[Lens]) -> Settings:
    """Everything is free, but for what the user has stated."""
    own = {entry.name: getattr(options, entry.name) for entry in fields(Settings)}
    free: dict[str, Any] = {
        "gravity_norm": None,
        "imu_models": ("scale-misalignment",),
        "bias_model": "random-walk",
    }
    return replace(
        Settings(**own | {name: value for name, value in free.items() if name not in stated}),
        rolling_shutter=True,
        refine_intrinsics=all(lens.can_be_refined for lens in lenses),
        board_shape=True,
        accelerometer_delay=True,
        graph="condensed",
    )


def _flaws(
    models: Sequence[Model], settings: Settings, options: Options, entries: Mapping[str, Sequence]
) -> Iterator[Flaw]:
    for declared in BLOCK_TYPES:
        for model in models if declared.lasts == "recording" else models[:1]:
            for owner, entry in enumerate(entries[declared.field] if declared.usual else ()):
                if declared.is_free(settings, owner):
                    key = model.keys.of(declared, owner)
                    yield Flaw(declared, owner, key, entry, declared.is_free(options, owner))


def _prior(flaw: Flaw, held_turns: Mapping[int, LensRotation]) -> gtsam.NonlinearFactor:
    also = None
    if flaw.declared is LENS and isinstance(flaw.flawless, Lens) and flaw.owner in held_turns:
        also = held_turns[flaw.owner].slope(flaw.flawless) / _HELD_TURN_RAD
    widened = _ASKED_FOR if flaw.asked_for else 1.0
    return usual_prior(flaw.declared, flaw.key, flaw.flawless, widened, also)


def plan_refinement(
    models: Sequence[Model],
    resolutions: Sequence[tuple[int, int]],
    drawn: Floats,
    options: Options,
    stated: Collection[str],
) -> Plan:
    """From the paper's solution. `drawn` are the board's corners."""
    first, board = models[0], BoardShape.flat(drawn)
    settings, lenses = _settings(options, stated, first.lenses), tuple(first.lenses)
    turns = {}
    if settings.refine_intrinsics:
        if not options.refine_intrinsics:
            turns = {i: LensRotation(lens, resolutions[i]) for i, lens in enumerate(lenses)}
        lenses = tuple(Lens.of_model(x.model.richer or x.model_name, x.named) for x in lenses)
    entries: dict[str, Sequence] = {
        "lenses": lenses,
        "line_delay_s": np.zeros(len(lenses)).tolist(),
        "imus": [ImuCalibration()] * len(first.imus),
        "board": [board],
        "gravity": [
            SphericalGravity(first.gravity.chart, np.zeros(2), options.gravity_norm or 0.0)
        ],
    }
    flaws = tuple(_flaws(models, settings, options, entries))
    # A chain that is held goes with the given lenses, so those may change in any way but a turn.
    held_turns = turns if settings.fix_camera_chain else {}
    # A gravity that is free may be another planet's.
    priors = [
        _prior(f, held_turns) for f in flaws if not (f.asked_for and f.declared is GRAVITY_NORM)
    ]
    raw_imus = [f.owner for f in flaws if f.declared is IMU_INTRINSICS and not f.asked_for]
    folding = Absorption({} if held_turns else turns, raw_imus)
    return Plan(settings, flaws, tuple(priors), folding, lenses, board, options.estimate_noise)
