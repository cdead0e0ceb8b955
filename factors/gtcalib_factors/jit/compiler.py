"""The process that compiles: numba makes a kernel's LLVM code, which is optimized as a whole."""

import gc
import os
import pickle
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from importlib import import_module
from types import FunctionType
from typing import Any

import numba
import numpy as np
from numba import types

from .cache import Entry
from .intrinsics import array_at
from .kernels import Kernel, Parameter, symbol
from .processors import llvm
from .sources import Source

_OPTIONS = {
    # Sums may be reordered, which lets them vectorise. NaN and infinity keep their meaning.
    "fastmath": {"contract", "reassoc", "nsz", "arcp"},
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
    "no_cpython_wrapper": True,
    "_nrt": False,
}
# All that a kernel may call. Anything of numba's own would be missing where it runs.
_C_LIBRARY = {
    *("atan2", "ceil", "cos", "floor", "hypot", "sin", "sqrt"),
    *("memcpy", "memmove", "memset"),
}
_NEEDLESS_STEPS = (
    # Optimizing each helper by itself, and making machine code of it.
    "codegen.JITCodeLibrary._optimize_functions",
    "codegen.JITCodeLibrary._optimize_final_module",
    "codegen.JITCodeLibrary._finalize_specific",
    "codegen.JITCPUCodegen.set_env",
    # For what kernels do not have: memory to free, closures, and expressions of whole arrays.
    "postproc.PostProcessor._insert_var_dels",
    "untyped_passes.InlineClosureLikes.run_pass",
    "typed_passes.InlineOverloads.run_pass",
    "typed_passes.NopythonRewrites.run_pass",
)


def _dispatcher(function: Callable[..., Any], **options: bool) -> Any:
    """numba would compile a helper anew for each constant that a caller passes, so it is told only
    their types. LLVM still sees the constants of a helper that it inlines."""
    names = function.__globals__
    callees = {n: _callee(names[n]) for n in function.__code__.co_names if _is_source(names.get(n))}
    linked = FunctionType(function.__code__, names | callees, closure=function.__closure__)
    dispatcher = numba.njit(**options, **_OPTIONS)(linked)
    template_for = dispatcher.get_call_template
    dispatcher.get_call_template = lambda arguments, keywords: template_for(
        tuple(map(types.unliteral, arguments)), keywords
    )
    return dispatcher


def _is_source(value: object) -> bool:
    return isinstance(value, Source)


@cache
def _callee(source: Source) -> Any:
    if source.role == "intrinsic":
        return numba.extending.intrinsic(source.function)
    return _dispatcher(source.function, forceinline=source.role == "inline")


def _type_of(parameter: Parameter) -> Any:
    scalar = numba.from_dtype(parameter.dtype)
    if parameter.fields:
        return types.NamedUniTuple(scalar, len(parameter.fields._fields), parameter.fields)
    return types.Array(scalar, parameter.dimensions, "C") if parameter.dimensions else scalar


def _unpacker(parameters: list[Parameter]) -> Any:
    """An intrinsic that reads the arguments as `Kernel.__call__` has packed them."""
    kinds = types.Tuple([_type_of(parameter) for parameter in parameters])

    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        word = arguments[0].type

        def load(address: Any, offset: int) -> Any:
            place = builder.inttoptr(builder.add(address, word(offset)), word.as_pointer())
            return builder.load(place)

        values, at = [], 0
        for parameter, kind in zip(parameters, kinds, strict=True):
            words = [load(arguments[0], 8 * (at + k)) for k in range(len(parameter.packing))]
            at += len(words)
            if parameter.fields:
                values.append(context.make_tuple(builder, kind, words))
            elif parameter.dimensions:
                # As numpy's PyArray_DATA: the pointer follows the header of a Python object.
                data = builder.inttoptr(load(words[0], object.__basicsize__), word.as_pointer())
                values.append(array_at(context, builder, kind, data, words[1:]))
            elif parameter.dtype == np.float64:
                values.append(builder.bitcast(words[0], context.get_value_type(kind)))
            else:
                values.append(context.cast(builder, words[0], types.int64, kind))
        return context.make_tuple(builder, kinds, values)

    return numba.extending.intrinsic(lambda _, address: (kinds(types.int64), generate))


@cache
def _llvm_code(kernel: Kernel) -> str:
    body, unpack = _dispatcher(kernel.function, forceinline=True), _unpacker(kernel.parameters)

    def kernel_entry(address: int) -> float:
        return body(*unpack(address))

    def kernel_entry_without_result(address: int) -> float:
        body(*unpack(address))
        return 0.0

    returns = kernel.function.__annotations__.get("return", float) is not None
    entry = kernel_entry if returns else kernel_entry_without_result
    return numba.njit("f8(i8)", **_OPTIONS)(entry).inspect_llvm((types.int64,))


def machine_code(entry: Entry) -> bytes:
    """An object file with one symbol, which calls nothing but the C library."""
    module = llvm().parse_assembly(_llvm_code(getattr(import_module(entry.module), entry.name)))
    for value in (*module.functions, *module.global_variables):
        if value.is_function and "kernel_entry" in value.name:
            value.name, value.linkage = symbol(entry.module, entry.name), "external"
        elif not value.is_declaration and not value.name.startswith("llvm."):
            value.linkage = "internal"
    machine = entry.processor.machine()
    passes = llvm().create_pass_builder(machine, llvm().create_pipeline_tuning_options(3))
    passes.getModulePassManager().run(module, passes)
    called = {f.name for f in module.functions if f.is_declaration and f.name[:5] != "llvm."}
    if called - _C_LIBRARY:
        raise ValueError(f"it calls {', '.join(called - _C_LIBRARY)}")
    return machine.emit_object(module)


def _nothing(*_: object, **__: object) -> bool:
    return False


def _spare_numba_work() -> None:
    """It would do `_NEEDLESS_STEPS`, and work out the type of each `a + b` anew. That is most of
    its time. Should it rename a step, compiling only gets slower."""
    for step in _NEEDLESS_STEPS:
        module, owner, method = step.split(".")
        with suppress(ImportError, AttributeError):
            setattr(getattr(import_module(f"numba.core.{module}"), owner), method, _nothing)
    resolve = types.Function.get_call_type

    @cache
    def remembered(function: Any, context: Any, arguments: tuple[Any, ...]) -> Any:
        return resolve(function, context, arguments, {})

    types.Function.get_call_type = lambda function, context, arguments, keywords: (
        resolve(function, context, arguments, keywords)
        if keywords
        else remembered(function, context, tuple(arguments))
    )


def serve() -> None:
    """Answer each `Entry` on the standard input with its code."""
    answers, sys.stdout = os.fdopen(os.dup(1), "wb"), sys.stderr
    gc.disable()  # The process is short-lived, and searching numba's objects is slow.
    _spare_numba_work()
    with suppress(EOFError):
        while True:
            pickle.dump(machine_code(pickle.load(sys.stdin.buffer)), answers)
            answers.flush()
