"""The mode `fast`: linking a kernel's cached machine code into this process, without numba."""

import ctypes
from collections.abc import Callable, Sequence
from functools import cache
from pathlib import Path
from typing import Any

from .cache import Entry
from .modes import note_compiling
from .processors import Processor, families, llvm, runnable

Body = Callable[..., Any]  # A kernel's Python function.

# numba's calling convention: the first two arguments are the addresses for the result and for an
# exception, and the return value is a status. The third argument is the kernel's packed arguments.
_ENTRY_POINT = ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_void_p, ctypes.c_void_p, ctypes.c_char_p)
_Slot = ctypes.c_double * 1

_code: dict[Body, bytes] = {}  # What has been read from the cache or compiled so far.


def _entry(body: Body, processor: Processor) -> Entry:
    return Entry(body.__module__, body.__name__, processor)


def _find_code(body: Body) -> bool:
    """Return whether there is code that can run here, and keep the fastest such code in `_code`."""
    for processor in () if body in _code else runnable():
        if code := _entry(body, processor).read():
            _code[body] = code
            break
    return body in _code


def _compile_missing(bodies: Sequence[Body], threads: int | None) -> None:
    from .building import build

    missing = {_entry(body, runnable()[0]): body for body in bodies if not _find_code(body)}
    note_compiling()
    for entry, code in build(list(missing), threads).items():
        _code[missing[entry]] = code


@cache
def _linker() -> Any:
    return llvm().create_mcjit_compiler(llvm().parse_assembly(""), runnable()[0].machine())


def link(body: Body, imported: Sequence[Body], threads: int | None) -> Callable[[bytes, Any], Any]:
    """Return a function that runs the kernel on its packed arguments.

    If the kernel is not cached, all of the `imported` kernels that are missing are compiled with
    it, because each start of the compiler costs a second.
    """
    if not _find_code(body):
        _compile_missing(imported, threads)
    _linker().add_object_file(llvm().ObjectFileRef.from_data(_code[body]))
    _linker().finalize_object()
    address = _linker().get_function_address(_entry(body, runnable()[0]).symbol)
    if not address:
        raise RuntimeError(f"{body.__name__} was not linked")
    entry_point = _ENTRY_POINT(address)

    def run(packed: bytes, _: Any) -> float:
        result = _Slot()
        if entry_point(result, _Slot(), packed):
            raise ValueError(f"{body.__name__} cannot work with these arguments")
        return result[0]

    return run


def cached_files(bodies: Sequence[Body], portable: bool, threads: int | None) -> list[Path | None]:
    """Compile what is not cached, and return each file, or None where it could not be written."""
    from .building import build

    processors = families() if portable else runnable()[:1]
    entries = [_entry(body, processor) for body in bodies for processor in processors]
    if missing := [entry for entry in entries if not entry.find()]:
        build(missing, threads)
    return [entry.find() for entry in entries]
