"""The processors that kernels are compiled for."""

import os
import zlib
from functools import cache
from typing import Any, NamedTuple

# What a processor needs to run code for x86-64-v3, as nearly all since 2015 can.
_V3_FEATURES = ("avx", "avx2", "bmi", "bmi2", "f16c", "fma", "lzcnt", "movbe", "xsave", "sse4.2")


class Processor(NamedTuple):
    """By LLVM's names."""

    name: str
    features: str = ""

    @property
    def label(self) -> str:
        """For the names of files."""
        return (
            f"{self.name}-{zlib.crc32((llvm().get_process_triple() + self.features).encode()):08x}"
        )

    def machine(self) -> Any:
        """With the settings that numba has for code that is linked in memory."""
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
    """Some of which any processor of this architecture can run, the fastest first."""
    is_x86 = llvm().get_process_triple().startswith("x86_64")
    return [Processor("x86-64-v3"), Processor("x86-64")] if is_x86 else [Processor("generic")]


@cache
def runnable() -> list[Processor]:
    """Those whose code can run here, the fastest first. numba's settings may name the only one."""
    if name := os.environ.get("NUMBA_CPU_NAME"):
        return [Processor(name, os.environ.get("NUMBA_CPU_FEATURES", ""))]
    try:
        features = llvm().get_host_cpu_features()
    except RuntimeError:  # LLVM cannot tell on some systems.
        return families()[-1:]
    has_v3 = all(features.get(feature) for feature in _V3_FEATURES)
    own = Processor(llvm().get_host_cpu_name(), features.flatten())
    return [own, *(families() if has_v3 else families()[-1:])]
