"""The processors that kernels are compiled for."""

import os
import zlib
from functools import cache
from typing import Any, NamedTuple

# The features that code for x86-64-v3 needs. Nearly all x86 processors since 2015 have them.
_V3_FEATURES = ("avx", "avx2", "bmi", "bmi2", "f16c", "fma", "lzcnt", "movbe", "xsave", "sse4.2")


class Processor(NamedTuple):
    """A kind of processor, with its name and features as LLVM writes them."""

    name: str
    features: str = ""

    @property
    def label(self) -> str:
        """A short name that identifies this processor in the names of cached files."""
        return (
            f"{self.name}-{zlib.crc32((llvm().get_process_triple() + self.features).encode()):08x}"
        )

    def machine(self) -> Any:
        """Make LLVM's target machine, with numba's settings for code that is linked in memory."""
        target = llvm().Target.from_triple(llvm().get_process_triple())
        relocation = {"x86": "static", "ppc": "pic"}.get(target.name[:3], "default")
        return target.create_target_machine(
            self.name, self.features, opt=3, reloc=relocation, codemodel="jitdefault", jit=True
        )


@cache
def llvm() -> Any:
    from llvmlite import binding

    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    return binding


def families() -> list[Processor]:
    """List portable targets, fastest first. Any processor of this architecture runs the last."""
    is_x86 = llvm().get_process_triple().startswith("x86_64")
    return [Processor("x86-64-v3"), Processor("x86-64")] if is_x86 else [Processor("generic")]


@cache
def runnable() -> list[Processor]:
    """List the targets whose code runs here, fastest first, or only the one in NUMBA_CPU_NAME."""
    if name := os.environ.get("NUMBA_CPU_NAME"):
        return [Processor(name, os.environ.get("NUMBA_CPU_FEATURES", ""))]
    try:
        features = llvm().get_host_cpu_features()
    except RuntimeError:  # On some systems, LLVM cannot detect the features.
        return families()[-1:]
    has_v3 = all(features.get(feature) for feature in _V3_FEATURES)
    host = Processor(llvm().get_host_cpu_name(), features.flatten())
    return [host, *(families() if has_v3 else families()[-1:])]
