"""Getting the kernels ready: for one calibration, or ahead of time for an image or a cluster."""

from collections.abc import Iterable
from importlib import import_module
from pathlib import Path

from gtcalib_factors.jit import cache_imported, families, load_imported, runnable

from ..errors import InputError

# The modules that hold kernels.
_SOLVER = (
    "gtcalib_factors.camera.projection",
    "gtcalib_factors.camera.reprojection",
    "gtcalib_factors.camera.rich_reprojection",
    "gtcalib_factors.elimination.chain",
    "gtcalib_factors.inertial.midpoint",
    "gtcalib_factors.inertial.residual",
    "gtcalib_factors.inertial.sensitivity",
)
MODULES = (
    *_SOLVER,
    "gtcalib_factors.camera.landmark",
    "gtcalib.frontends.board.detection.growth",
    "gtcalib.frontends.board.detection.lattice",
    "gtcalib.frontends.board.detection.placing",
    "gtcalib.recording.tables.digits",
)


def _import(modules: Iterable[str]) -> None:
    for module in modules:
        import_module(module)


def load_kernels(threads: int | None) -> None:
    """The solver's, and any others that are imported. In a first run they compile side by side."""
    _import(_SOLVER)
    load_imported(threads)


def compile_kernels(portable: bool = False, threads: int | None = None) -> list[Path]:
    """Every kernel's file: for this processor, or if `portable` for all of its architecture."""
    _import(MODULES)
    entries = cache_imported(families() if portable else runnable()[:1], threads)
    files = [file for entry in entries if (file := entry.find())]
    if len(files) < len(entries):
        raise InputError(
            "the compiled kernels could not be saved, since no cache folder can be written. Set "
            "NUMBA_CACHE_DIR to one that can, here and wherever gtcalib runs."
        )
    return files
