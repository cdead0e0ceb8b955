"""The plan, which says of every calibration variable whether it is estimated and exported.

It is made in `make_plan` and only read everywhere else. docs/models.md describes the outcome.
"""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Any, Literal

from gtcalib_factors import Settings
from gtcalib_factors.variables import BLOCK_TYPES, LENS, LINE_DELAY, BlockType

from .options import Options

# A nuisance parameter is estimated under a prior, and is left out of the exported files.
Role = Literal["fixed", "nuisance", "exported"]
Roles = Mapping[str, Mapping[str, Role]]  # By owner, such as "cam0", and then by variable.

WORLD = "world"  # The owner of the variables that belong to no sensor.
# These are not blocks. The drift is part of the states, and the rest alternates with the graph.
BIAS_DRIFT, NOISE, POINT_OFFSETS = "bias_drift", "noise", "corner_offsets"
# Without an IMU, a lens model's misfit at the image's edge must pull on the intrinsics. So Huber's
# bound is wide enough not to treat that misfit as outliers.
WIDE_HUBER_PX = 2.0


@dataclass(frozen=True, kw_only=True)
class Setup:
    """What the inputs show about the rig. Some of it is learned only as the stages proceed."""

    cameras: int
    imus: int
    scene_variables: tuple[str, ...] = ()  # The names of those that the scene has.
    lens_models: tuple[str, ...] = ()  # For each camera, if its intrinsics must be found.
    noise_is_given: bool = True  # For every IMU.
    cameras_share_stamps: bool = True
    corner_sigma_px: float | None = None  # Once it has been measured.
    undetermined: frozenset[str] = frozenset()  # Nuisance parameters that cannot be estimated.
    together_s: float = 0.02  # Images this close are simultaneous, as with Kalibr's --approx-sync.


@dataclass(frozen=True, eq=False, kw_only=True)
class Plan:
    """The role of each variable, and the settings of the graphs that estimate them."""

    given: Options
    setup: Setup
    options: Options  # Those given and those that the inputs force. What they free is exported.
    settings: Settings  # These also free the nuisance parameters.
    roles: Roles

    def revised(self, **changes: Any) -> "Plan":
        """Make the plan again, with these fields of the `Setup` changed."""
        return make_plan(self.given, replace(self.setup, **changes))

    def without_nuisance_parameters(self) -> "Plan":
        names = (name for roles in self.roles.values() for name in roles)
        return self.revised(undetermined=frozenset(names))

    def role(self, declared: BlockType, owner: int = 0) -> Role:
        """Return a block's role. One that this rig does not have counts as fixed."""
        return self.roles.get(declared.owner_name(owner) or WORLD, {}).get(declared.name, "fixed")

    def exports(self, declared: BlockType, owner: int = 0) -> bool:
        return self.role(declared, owner) == "exported"

    def fixes(self, declared: BlockType, owner: int = 0) -> bool:
        return self.role(declared, owner) == "fixed"

    @property
    def refines(self) -> bool:
        """Whether a second solve adds the nuisance parameters. Cameras alone need only one."""
        return bool(self.setup.imus) and not self.options.paper_model

    @property
    def exports_imu_noise(self) -> bool:
        return self.roles.get("imu0", {}).get(NOISE) == "exported"

    @property
    def fixes_corner_noise(self) -> bool:
        return self.roles["cam0"][NOISE] == "fixed"

    @property
    def fixes_huber_bound(self) -> bool:
        return "huber_px" in self.given.stated

    @property
    def starts_from_measured_corner_noise(self) -> bool:
        """Whether the first solve uses the measured corner sigma in place of the paper's 1 px.

        At 1 px, free intrinsics or a free line delay would absorb the IMU's errors.
        """
        return self.exports(LENS) or self.exports(LINE_DELAY)


def _required_options(given: Options, setup: Setup) -> Options:
    return replace(
        given,
        models=setup.lens_models or given.models,
        refine_intrinsics=given.refine_intrinsics or bool(setup.lens_models),
        estimate_noise=given.estimate_noise or not setup.noise_is_given,
        per_camera_timeshift=given.per_camera_timeshift or not setup.cameras_share_stamps,
        corner_sigma_px=setup.corner_sigma_px or given.corner_sigma_px,
    )


def _with_nuisance_parameters(options: Options, setup: Setup, blocks: list[BlockType]) -> Settings:
    """Return settings that also free each nuisance parameter which the user has not set."""
    switches = {block.name: block.freed_by or {} for block in blocks}
    switches[BIAS_DRIFT] = {"bias_model": "random-walk"}
    values = {field.name: getattr(options, field.name) for field in fields(Settings)}
    for name, freed_by in switches.items():
        may_be_freed = not options.paper_model and name not in setup.undetermined
        if may_be_freed and freed_by.keys().isdisjoint(options.stated):
            values |= freed_by
    values |= {"graph": "condensed"} | ({} if setup.imus else {"huber_px": WIDE_HUBER_PX})
    return Settings(**values)


def _role(exported: bool, estimated: bool) -> Role:
    return "exported" if exported else "nuisance" if estimated else "fixed"


def make_plan(given: Options, setup: Setup) -> Plan:
    """Decide each variable's role.

    A variable is exported if the options free it, as they do the extrinsics. One that only the
    refinement frees is a nuisance parameter. The rest are fixed.
    """
    options, has_imu = _required_options(given, setup), setup.imus > 0
    blocks = [b for b in BLOCK_TYPES if not b.of_scene or b.name in setup.scene_variables]
    settings = _with_nuisance_parameters(options, setup, blocks)
    roles: dict[str, dict[str, Role]] = {
        **{f"cam{index}": {} for index in range(setup.cameras)},
        **{f"imu{index}": {} for index in range(setup.imus)},
        WORLD: {},
    }
    for block in blocks:
        for owner in range({"cam": setup.cameras, "imu": setup.imus, None: 1}[block.owner]):
            exported, estimated = (
                block.is_estimated(s, owner, has_imu) for s in (options, settings)
            )
            roles[block.owner_name(owner) or WORLD][block.name] = _role(exported, estimated)

    refined = has_imu and not options.paper_model and NOISE not in setup.undetermined
    for index in range(setup.imus):
        roles[f"imu{index}"] |= {
            "bias": "exported",  # A drifting bias is no block, but is reported in the same way.
            BIAS_DRIFT: _role(False, settings.bias_model == "random-walk"),
            NOISE: _role(options.estimate_noise, refined),
        }
    reweighted = options.estimate_noise and options.paper_model
    measured = refined or options.refine_intrinsics or options.rolling_shutter
    for index in range(setup.cameras):
        is_free = reweighted or (measured and given.corner_sigma_px is None)
        roles[f"cam{index}"][NOISE] = _role(False, is_free)
    if POINT_OFFSETS in setup.scene_variables:
        roles[WORLD][POINT_OFFSETS] = _role(False, refined)
    return Plan(given=given, setup=setup, options=options, settings=settings, roles=roles)
