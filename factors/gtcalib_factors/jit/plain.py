"""The modes `numba` and `checked`: compiling kernels in this process, with numba's public API."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numba
import numpy as np
from numba.extending import register_jitable

from .modes import note_compiling
from .parameters import Parameter
from .sources import NUMBA_OPTIONS, Source, checksum, with_callees


def _prepared(function: Callable[..., Any], mode: str) -> Callable[..., Any]:
    """Return a copy of the function that numba can compile and can safely cache.

    numba names its cache files and its symbols after the function. It notices neither a change of
    options nor an edit to a helper in another module, so the copy's name covers both.
    """
    copy = with_callees(function, lambda source: _callee(source, mode))
    overridden = numba.config.BOUNDSCHECK  # By NUMBA_BOUNDSCHECK, which is usually not set.
    variant = mode if overridden is None else f"{mode}{overridden}"
    copy.__qualname__ = f"{function.__name__}.{variant}.{checksum(function.__module__):08x}"
    return copy


def _options(mode: str) -> dict[str, Any]:
    return NUMBA_OPTIONS | {"boundscheck": mode == "checked"}


@cache
def _callee(source: Source, mode: str) -> Any:
    # With njit, numba would compile a helper again for each constant that a caller passes.
    register = register_jitable(forceinline=source.inline and mode == "numba", **_options(mode))
    return register(_prepared(source.function, mode))


def _converted(parameter: Parameter, value: Any) -> Any:
    """Give a valid argument exactly the type for which the kernel was compiled."""
    if parameter.named_tuple:
        return parameter.named_tuple(*map(int, value))
    if not parameter.dimensions:
        return parameter.dtype.type(value)
    if value.flags.writeable:
        return np.asarray(value)
    # To numba, a read-only array is another type. This view of it avoids a copy.
    interface = value.__array_interface__
    interface["data"] = interface["data"][0], False
    return np.asarray(SimpleNamespace(__array_interface__=interface))


class PlainKernel:
    """A kernel that `numba.njit` has compiled, or has loaded from its own cache."""

    def __init__(
        self, function: Callable[..., Any], parameters: Sequence[Parameter], mode: str
    ) -> None:
        self._name, self._parameters = function.__name__, parameters
        self.file: Path | None = None  # The index of numba's cache, if it could be written.
        prepared, options = _prepared(function, mode), _options(mode) | {"nogil": True}
        signature = tuple(parameter.numba_type() for parameter in parameters)
        try:
            self._compiled = numba.njit(cache=True, **options)(prepared)
            folder = Path(self._compiled.stats.cache_path)
            pattern = f"{function.__module__.rpartition('.')[2]}.{prepared.__qualname__}-*.nbi"
            if not any(folder.glob(pattern)):
                note_compiling()
                _remove_outdated(folder, pattern)
            self._compiled.compile(signature)
            self.file = next(folder.glob(pattern), None)
        except Exception:
            # No cache folder can be written, or a cached file is damaged. An error in the kernel
            # itself is raised again here.
            note_compiling()
            self._compiled = numba.njit([signature], **options)(prepared)

    def __call__(self, _: bytes, arguments: Sequence[Any]) -> Any:
        try:
            return self._compiled(*map(_converted, self._parameters, arguments)) or 0.0
        except IndexError as error:
            raise IndexError(f"{self._name} used an index that is out of bounds") from error


def _remove_outdated(folder: Path, pattern: str) -> None:
    """Remove the files of the same kernel and mode that were compiled from an earlier source."""
    stem = pattern.rsplit(".", 2)[0]
    for file in folder.glob(f"{stem}.*.nb[ic]"):
        if not file.match(pattern[:-1] + "?"):  # Another process may just have written it.
            with suppress(OSError):
                file.unlink()
