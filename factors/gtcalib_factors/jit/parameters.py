"""The types of a kernel's parameters."""

from dataclasses import dataclass
from typing import Any

import numpy as np

_DTYPES = {"f": np.float64, "i": np.int64, "u": np.uint8, "b": np.bool_}


@dataclass(frozen=True)
class Parameter:
    """A scalar, a contiguous array if it has `dimensions`, or a NamedTuple of integers."""

    dtype: np.dtype
    dimensions: int = 0
    named_tuple: Any = None

    @classmethod
    def parse(cls, word: str, names: dict[str, Any]) -> "Parameter":
        """Read one word of a kernel's signature. A NamedTuple is looked up in `names`."""
        if word[0].isupper():
            return cls(np.dtype(np.int64), named_tuple=names[word])
        return cls(np.dtype(_DTYPES[word[0]]), int(word[1:] or 0))

    @property
    def packing(self) -> str:
        """The format for `struct`. An array is the address of its Python object, and its shape."""
        if self.named_tuple:
            return "q" * len(self.named_tuple._fields)
        if self.dimensions:
            return "q" * (1 + self.dimensions)
        return "d" if self.dtype == np.float64 else "q"

    def numba_type(self) -> Any:
        from numba import from_dtype, types

        scalar = from_dtype(self.dtype)
        if self.named_tuple:
            return types.NamedUniTuple(scalar, len(self.named_tuple._fields), self.named_tuple)
        return types.Array(scalar, self.dimensions, "C") if self.dimensions else scalar
