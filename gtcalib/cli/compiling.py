"""On the first run, a second process compiles some kernels while this one compiles the others."""

import logging
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager

# Those that a calibration needs last. By then they are in the cache.
_LATE_KERNELS = "import gtcalib_factors.camera.rich_reprojection, gtcalib_factors.graph.chain"
# Python would look for modules in the working folder first.
_NOT_FROM_HERE = "import sys; sys.path = [folder for folder in sys.path if folder]"


class _Helper(logging.Handler):
    """Starts at the notice that compiling has begun."""

    process: subprocess.Popen[bytes] | None = None

    def emit(self, _: logging.LogRecord) -> None:
        quiet = subprocess.DEVNULL
        self.process = subprocess.Popen(
            [sys.executable, "-c", f"{_NOT_FROM_HERE}; {_LATE_KERNELS}"], stdout=quiet, stderr=quiet
        )


@contextmanager
def shared_compiling(threads: int | None) -> Iterator[None]:
    helper, logger = _Helper(), logging.getLogger("gtcalib_factors.jit")
    if threads != 1:
        logger.addHandler(helper)
    try:
        yield
    finally:
        logger.removeHandler(helper)
        if helper.process:  # numba writes its cache atomically, so this loses nothing whole.
            helper.process.kill()
            helper.process.wait()
