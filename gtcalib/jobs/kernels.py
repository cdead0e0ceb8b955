"""Getting the kernels ready: for one calibration, or ahead of time for an image or a cluster."""

from collections.abc import Iterable
from importlib import import_module
from pathlib import Path

from gtcalib_factors.jit import cache_imported, kernel_mode, load_imported

from ..errors import InputError

# The modules that hold kernels.
_SOLVER = (
    "gtcalib_factors.camera.projection",
    "gtcalib_factors.camera.general_kernel",
    "gtcalib_factors.camera.paper_kernel",
    "gtcalib_factors.camera.residual_kernel",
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


def check_kernel_mode() -> str:
    """Return the mode in which kernels run. An unknown GTCALIB_KERNELS raises `InputError`."""
    try:
        return kernel_mode()
    except ValueError as error:
        raise InputError(str(error)) from None


def load_kernels(threads: int | None) -> None:
    """Load the solver's kernels and any others that are imported. A first run compiles them."""
    check_kernel_mode()
    _import(_SOLVER)
    load_imported(threads)


def compile_kernels(portable: bool = False, threads: int | None = None) -> list[Path]:
    """Compile every kernel that is not cached for the current mode, and return all their files.

    The code is for this processor. In the mode `fast`, `portable` makes it for any processor of
    this architecture.
    """
    check_kernel_mode()
    _import(MODULES)
    wanted = cache_imported(portable, threads)
    files = [file for file in wanted if file]
    if len(files) < len(wanted):
        raise InputError(
            "the compiled kernels could not be saved, since no cache folder can be written. Set "
            "NUMBA_CACHE_DIR to one that can, here and wherever gtcalib runs."
        )
    return files
