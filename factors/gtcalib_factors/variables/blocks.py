"""An estimate's calibration as blocks: each is one GTSAM variable of a stock type, or is held."""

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
    """With a key, `value` is the first guess of a variable. Without one, it is a constant."""

    name: str
    kind: Kind
    key: int | None
    value: Floats

    @classmethod
    def of(cls, declared: BlockType, key: int | None, entry: Any) -> "Block":
        """From the entry of an `Estimate` that holds its value, such as a `Lens`."""
        value = np.array(declared.numbers(entry), float).ravel()
        return cls(declared.name, declared.kind or vector(len(value)), key, value)

    def read(self, values: gtsam.Values) -> Floats:
        if self.key is None:
            return self.value
        return np.asarray(self.kind.read(values, self.key)).reshape(self.kind.size)

    def among(self, moved: "Moved") -> Floats:
        """Its numbers: as they are in `moved`, or else its own."""
        return moved.get(self, self.value)


Moved = Mapping[Block, Floats]  # The numbers of the blocks that are not at their own value.


def free_blocks(blocks: Iterable[Block]) -> dict[int, Block]:
    """The variables among `blocks`, by key and in order, each once."""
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

    def get(self, declared: BlockType, owner: int = 0) -> Block:
        """The owner's own block, or the first owner's if they share it."""
        owner = 0 if declared.is_shared(self._settings) else owner
        if (declared, owner) not in self._made:
            free = declared.is_free(self._settings, owner)
            key = self._keys.of(declared, owner) if free else None
            entry = self.entries[declared.field][owner]
            self._made[declared, owner] = Block.of(declared, key, entry)
        return self._made[declared, owner]

    def free(self, kind_of_owner: str | None, owner: int = 0) -> dict[BlockType, Block]:
        """The blocks of a camera or an IMU that are estimated."""
        return {
            declared: self.get(declared, owner)
            for declared in BLOCK_TYPES
            if declared.owner == kind_of_owner and declared.is_free(self._settings, owner)
        }

    def entries_at(self, values: gtsam.Values) -> dict[str, list[Any]]:
        """The `entries`, with each variable as `values` has it."""
        result = {field: list(entries) for field, entries in self.entries.items()}
        for declared in BLOCK_TYPES:
            entries = result[declared.field]
            for owner, entry in enumerate(entries):
                if not declared.is_free(self._settings, owner):
                    continue
                block = self.get(declared, owner)
                numbers = block.read(values)
                if owner and declared.is_shared(self._settings):
                    own = np.ravel(declared.numbers(entry))
                    numbers = block.kind.carry(block.value, numbers, own)
                entries[owner] = declared.updated(entry, numbers)
        return result
