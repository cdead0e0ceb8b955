"""An estimate's calibration as blocks. Each is either a GTSAM variable or a constant."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import gtsam
import numpy as np

from ..arrays import Floats
from .declarations import BLOCK_TYPES, BlockType
from .keys import Keys
from .kinds import Kind, vector
from .settings import Settings


@dataclass(frozen=True, eq=False)
class Block:
    """A variable with the initial `value`, or, if it has no key, a constant with that value."""

    name: str
    kind: Kind
    key: int | None
    value: Floats
    bounds: tuple[Floats, Floats] | None = None  # Of each of its numbers.

    @classmethod
    def of(cls, declared: BlockType, key: int | None, entry: Any) -> "Block":
        """Make a block from the entry of an `Estimate` that holds its value, such as a `Lens`."""
        value = np.array(declared.numbers(entry), float).ravel()
        return cls(
            declared.name, declared.kind or vector(len(value)), key, value, declared.bounds(entry)
        )

    def read(self, values: gtsam.Values) -> Floats:
        if self.key is None:
            return self.value
        return np.asarray(self.kind.read(values, self.key)).reshape(self.kind.size)

    def among(self, moved: "Moved") -> Floats:
        """Return the block's numbers in `moved`, or its initial value if it is not there."""
        return moved.get(self, self.value)


Moved = Mapping[Block, Floats]  # The numbers of the blocks that are not at their own value.


def free_blocks(blocks: Iterable[Block]) -> dict[int, Block]:
    """Return the variables among `blocks` by their keys, each once and in order."""
    free: dict[int, Block] = {}
    for block in blocks:
        if block.key is not None and free.setdefault(block.key, block) is not block:
            raise ValueError(f"two variables have the key {gtsam.DefaultKeyFormatter(block.key)}")
    return free


class Blocks:
    """A block for each declaration and each of its owners, made when it is first asked for.

    `entries` has a list for each field that a declaration names, with an entry for each owner.
    """

    def __init__(
        self, entries: Mapping[str, Sequence[Any]], settings: Settings, keys: Keys
    ) -> None:
        self.entries, self._settings, self._keys = entries, settings, keys
        self._made: dict[tuple[BlockType, int], Block] = {}

    def _is_estimated(self, declared: BlockType, owner: int) -> bool:
        return declared.is_estimated(self._settings, owner, has_imu=bool(self.entries["imus"]))

    def get(self, declared: BlockType, owner: int = 0) -> Block:
        """Return the owner's own block, or the first owner's if they share it."""
        owner = 0 if declared.is_shared(self._settings) else owner
        if (declared, owner) not in self._made:
            key = self._keys.of(declared, owner) if self._is_estimated(declared, owner) else None
            entry = self.entries[declared.field][owner]
            self._made[declared, owner] = Block.of(declared, key, entry)
        return self._made[declared, owner]

    def free(self, kind_of_owner: str | None, owner: int = 0) -> dict[BlockType, Block]:
        """Return the estimated blocks of one camera or one IMU."""
        return {
            declared: self.get(declared, owner)
            for declared in BLOCK_TYPES
            if declared.owner == kind_of_owner and self._is_estimated(declared, owner)
        }

    def entries_at(self, values: gtsam.Values) -> dict[str, list[Any]]:
        """Return the `entries`, with each variable updated from `values`."""
        result = {field: list(entries) for field, entries in self.entries.items()}
        for declared in BLOCK_TYPES:
            entries = result[declared.field]
            for owner, entry in enumerate(entries):
                if not self._is_estimated(declared, owner):
                    continue
                block = self.get(declared, owner)
                numbers = block.read(values)
                if owner and declared.is_shared(self._settings):
                    own = np.ravel(declared.numbers(entry))
                    numbers = block.kind.carry(block.value, numbers, own)
                entries[owner] = declared.updated(entry, numbers)
        return result
