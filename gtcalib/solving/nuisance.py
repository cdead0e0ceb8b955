"""The variables that the refinement estimates under a prior, and those priors."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import gtsam
import numpy as np

from gtcalib_factors import Lens
from gtcalib_factors.camera import LensRotation
from gtcalib_factors.terms import Model
from gtcalib_factors.variables import (
    BLOCK_TYPES,
    GRAVITY_NORM,
    IMU_INTRINSICS,
    LENS,
    BlockType,
    prior_factor,
    prior_whitening,
)

from ..plan import Plan
from ..scene import Scene
from .absorption import Absorption

# A user who asks for an estimate expects an unusual error, so its prior is this much wider.
_WIDER_IF_EXPORTED = 10.0
_FIXED_ROTATION_RAD = 1e-7  # As a sigma, this is far below what any recording shows of a rotation.


@dataclass(frozen=True, eq=False)
class PriorVariable:
    """A variable of the refinement, and the entry of an `Estimate` that has its ideal value."""

    declared: BlockType
    owner: int
    key: int
    nominal: Any


@dataclass(frozen=True, eq=False)
class RefinedModel:
    """What the refinement adds to the paper's model."""

    variables: tuple[PriorVariable, ...]
    priors: tuple[gtsam.NonlinearFactor, ...]
    absorption: Absorption
    initial_values: Mapping[str, Any]  # The fields in which its first estimate differs.


def _variables(
    paper: Sequence[Model], plan: Plan, entries: Mapping[str, Sequence[Any]]
) -> Iterator[PriorVariable]:
    for declared in BLOCK_TYPES:
        for model in paper if declared.lasts == "recording" else paper[:1]:
            for owner, entry in enumerate(entries[declared.field]):
                if declared.prior and not plan.fixes(declared, owner):
                    key, nominal = model.keys.of(declared, owner), declared.prior.nominal(entry)
                    yield PriorVariable(declared, owner, key, nominal)


def _prior(
    variable: PriorVariable, plan: Plan, fixed_rotations: Mapping[int, LensRotation]
) -> gtsam.NonlinearFactor:
    declared, owner, nominal = variable.declared, variable.owner, variable.nominal
    whitening = prior_whitening(declared, nominal)
    if plan.exports(declared, owner):
        whitening = whitening / _WIDER_IF_EXPORTED
    if declared is LENS and owner in fixed_rotations:
        rotation = fixed_rotations[owner].jacobian(nominal) / _FIXED_ROTATION_RAD
        whitening = np.asarray(np.linalg.qr(np.vstack([rotation, whitening]), mode="r"))
    return prior_factor(declared, variable.key, nominal, whitening)


def refined_model(
    paper: Sequence[Model], plan: Plan, scene: Scene, resolutions: Sequence[tuple[int, int]]
) -> RefinedModel:
    """Set up the refinement around the paper's solution, whose models are `paper`."""
    lenses, rotations = tuple(paper[0].lenses), {}
    if plan.role(LENS) == "nuisance":
        rotations = {i: LensRotation(lens, resolutions[i]) for i, lens in enumerate(lenses)}
    if not plan.fixes(LENS):
        lenses = tuple(Lens.of_model(x.model.richer or x.model_name, x.named) for x in lenses)
    of_scene = scene.nominal_values()
    entries = {**paper[0].blocks.entries, "lenses": lenses}
    entries |= {field: [value] for field, value in of_scene.items()}
    variables = tuple(_variables(paper, plan, entries))
    # A fixed chain belongs to the given intrinsics, so those may change in any way but a rotation.
    fixed_rotations = rotations if plan.settings.fix_camera_chain else {}
    # A user who frees gravity may be on another planet, so it then has no prior.
    priors = tuple(
        _prior(variable, plan, fixed_rotations)
        for variable in variables
        if not (variable.declared is GRAVITY_NORM and plan.exports(GRAVITY_NORM))
    )
    raw_imus = [i for i in range(plan.setup.imus) if plan.role(IMU_INTRINSICS, i) == "nuisance"]
    absorption = Absorption({} if fixed_rotations else rotations, raw_imus)
    return RefinedModel(variables, priors, absorption, {"lenses": lenses, **of_scene})
