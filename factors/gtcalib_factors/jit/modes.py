"""Choosing the mode in which kernels run, and falling back from `fast` to `numba`."""

import logging
import os
import re
import threading
from functools import cache
from importlib.util import find_spec
from pathlib import Path

log = logging.getLogger(__package__)

_MODES = ("fast", "numba", "checked")
# The mode `fast` relies on internals of numba and llvmlite, so it is used only with these pairs of
# their versions. To add a pair, list it here and run the tests with an empty NUMBA_CACHE_DIR.
TESTED_VERSIONS = {
    *(("0.62", "0.45"), ("0.63", "0.46"), ("0.64", "0.46"), ("0.65", "0.47")),
    *(("0.66", "0.48"), ("0.67", "0.49"), ("0.68", "0.50")),
}

_mode = ""  # It is chosen on first use.
_lock = threading.RLock()


def _installed_version(package: str) -> str:
    """Read the major and minor version of numba or llvmlite from the package's `_version.py`.

    Importing numba, or even importlib.metadata, would slow down the start of every run.
    """
    spec = find_spec(package)
    try:
        text = Path(spec.origin or "").with_name("_version.py").read_text("utf-8") if spec else ""
    except (OSError, ValueError):
        text = ""
    match = re.search(r"""version"?\s*[:=]\s*["'](\d+\.\d+)""", text)
    return match[1] if match else "of an unknown version"


def kernel_mode() -> str:
    """Return the mode in which this process runs its kernels: "fast", "numba" or "checked".

    This is the mode that GTCALIB_KERNELS names, unless `fast` has had to fall back to `numba`.
    """
    global _mode
    with _lock:
        if not _mode:
            wanted = os.environ.get("GTCALIB_KERNELS") or "fast"
            if wanted not in _MODES:
                raise ValueError(
                    f"GTCALIB_KERNELS is {wanted!r}, which is not a mode. Set it to fast, numba or "
                    "checked, or unset it."
                )
            _mode = wanted
            if wanted == "fast":
                versions = _installed_version("numba"), _installed_version("llvmlite")
                if versions not in TESTED_VERSIONS:
                    fall_back("has not been tested with numba {} and llvmlite {}".format(*versions))
        return _mode


def fall_back(reason: str) -> None:
    """Use the mode `numba` for the rest of this process, and tell the user why."""
    from multiprocessing import parent_process

    global _mode
    _mode = "numba"
    log.log(
        # A fleet's workers do not repeat the warning that their parent has given.
        logging.INFO if parent_process() else logging.WARNING,
        "The fast kernel loader %s. Plain numba runs the kernels instead, which is slower and "
        "gives the same results. Set GTCALIB_KERNELS=numba to hide this note.",
        reason,
    )


@cache
def note_compiling() -> None:
    """Tell the user, once in each process, why the run is waiting."""
    log.info("Compiling kernels. Only the first run has to wait for this.")
