"""The keys under which GTSAM holds the variables."""

from dataclasses import dataclass, field, make_dataclass, replace
from typing import Any

from .declarations import BLOCK_TYPES, BlockType

# Where a recording's number, and an IMU's before a frame's, stand in the index of a GTSAM symbol.
_RECORDING_BIT, _IMU_BIT, _LETTER_BIT = 40, 32, 56


@dataclass(frozen=True)
class Symbols:
    """`gtsam.symbol` for one letter, without importing gtsam. Unlike a closure, it pickles."""

    letter: str
    recording: int = 0

    def __call__(self, index: int) -> int:
        return ord(self.letter) << _LETTER_BIT | (self.recording << _RECORDING_BIT) + int(index)


class DriftSymbols(Symbols):
    def __call__(self, imu: int, frame: int) -> int:  # type: ignore[override]
        return super().__call__((imu << _IMU_BIT) + frame)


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
_Members: Any = make_dataclass(
    "_Members",
    [(name, Any, field(default=default)) for name, default in _DEFAULTS.items()],
    frozen=True,
    kw_only=True,
)


class Keys(_Members):
    """The variables' keys. docs/factors.md lists the members, each of which can be given.

    `pose(frame)`, `velocity(frame)` and `bias_at(imu, frame)` serve the per-frame graph. Each block
    of the calibration has a member too: a function of the camera's or the IMU's index, such as
    `T_imu_cam(camera)`, or else the key itself, such as `gravity_angles`. A variable that the
    cameras share uses index 0.
    """

    def of(self, block: BlockType, owner: int = 0) -> int:
        member = getattr(self, block.name)
        return member(owner) if block.owner else member

    def for_recording(self, index: int, own_clocks: bool = False) -> "Keys":
        """The same calibration, with its own states, biases, gravity and, if asked, offsets."""
        own = ("recording", "clock") if own_clocks else ("recording",)
        blocks = {block.name: _default(block, index) for block in BLOCK_TYPES if block.lasts in own}
        return replace(self, **_state_defaults(index), **blocks)
