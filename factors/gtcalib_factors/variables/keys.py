"""The keys under which GTSAM holds the variables."""

from dataclasses import dataclass, field, make_dataclass, replace
from typing import Any

from ..arguments import check_flag, check_type, gtsam_key, whole_number
from .declarations import BLOCK_TYPES, BlockType

# From the top, a key holds a letter, the recording's number, the IMU's number and the frame's.
_RECORDING_BIT, _IMU_BIT, _LETTER_BIT = 40, 32, 56


@dataclass(frozen=True)
class Symbols:
    """`gtsam.symbol` for one letter, without importing gtsam. Unlike a closure, it pickles."""

    letter: str
    recording: int = 0

    def __call__(self, index: int) -> int:
        first = self.recording << _RECORDING_BIT
        index = whole_number("index", index, 0, (1 << _LETTER_BIT) - first)
        return ord(self.letter) << _LETTER_BIT | first + index


class DriftSymbols(Symbols):
    def __call__(self, imu: int, frame: int) -> int:  # type: ignore[override]
        imu = whole_number("imu", imu, 0, 1 << _RECORDING_BIT - _IMU_BIT)
        return super().__call__((imu << _IMU_BIT) + whole_number("frame", frame, 0, 1 << _IMU_BIT))


def _state_defaults(recording: int) -> dict[str, Any]:
    return {
        "pose": Symbols("x", recording),
        "velocity": Symbols("v", recording),
        "bias_at": DriftSymbols("d", recording),
    }


def _default(block: BlockType, recording: int) -> Symbols | int:
    symbols = Symbols(block.letter, recording)
    return symbols if block.owner else symbols(0)


_DEFAULTS = _state_defaults(0) | {block.name: _default(block, 0) for block in BLOCK_TYPES}


def _check_members(keys: Any) -> None:
    for name, default in _DEFAULTS.items():
        member = getattr(keys, name)
        if not callable(default):
            gtsam_key(name, member)
        elif not callable(member):
            raise TypeError(f"{name} is {member!r:.60}, but must be a function that returns a key")


_Members: Any = make_dataclass(
    "_Members",
    [(name, Any, field(default=default)) for name, default in _DEFAULTS.items()],
    namespace={"__post_init__": _check_members},
    frozen=True,
    kw_only=True,
)


class Keys(_Members):
    """The variables' keys. docs/factors.md lists the members, each of which can be given.

    `pose(frame)`, `velocity(frame)` and `bias_at(imu, frame)` are for the per-frame graph. Each
    calibration variable has a member too: a function of the camera's or the IMU's index, such as
    `T_imu_cam(camera)`, or else the key itself, such as `gravity_angles`. A variable that the
    cameras share uses index 0.
    """

    def of(self, block: BlockType, owner: int = 0) -> int:
        """Return the key of a declared variable, for the camera or the IMU with index `owner`."""
        check_type("block", block, BlockType)
        member, owner = getattr(self, block.name), whole_number("owner", owner)
        return gtsam_key(f"keys.{block.name}", member(owner) if block.owner else member)

    def for_recording(self, index: int, own_clocks: bool = False) -> "Keys":
        """Return the keys for another recording of the same rig.

        It shares the calibration, but has its own states, biases, gravity and board shape. With
        `own_clocks`, it has its own time offsets too.
        """
        index = whole_number("index", index, 0, 1 << _LETTER_BIT - _RECORDING_BIT)
        check_flag("own_clocks", own_clocks)
        own = ("recording", "clock") if own_clocks else ("recording",)
        blocks = {block.name: _default(block, index) for block in BLOCK_TYPES if block.lasts in own}
        return replace(self, **_state_defaults(index), **blocks)
