"""`gtcalib <command>`. A command's module imports what it needs only when it runs."""

import argparse
import gc
import os
import sys
from collections.abc import Sequence
from importlib import import_module
from typing import NoReturn

from .. import __version__
from ..errors import CalibrationError, InputError
from .console import messages, show_outcome
from .process import (
    INTERRUPTED,
    check_opencv,
    exit_quickly_after,
    keep_freed_memory,
    stop_on_interrupt,
    use_tolerant_streams,
)

_COMMANDS = (
    *("calibrate", "target", "cameras", "allan", "detect"),
    *("export", "compare", "fleet", "simulate", "compile"),
)


def _parser(wanted: Sequence[str] = _COMMANDS) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="gtcalib",
        description="Camera-IMU calibration, without ROS.",
        epilog="Exit status: 0 with a result, 1 if calibration fails, 2 on bad input.",
    )
    parser.add_argument("--version", action="version", version=f"gtcalib {__version__}")
    parser.set_defaults(verbose=False, threads=None)
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name in wanted:
        module = import_module(f".{name}", __package__)
        command = commands.add_parser(name, help=module.__doc__, description=module.__doc__)
        module.add_arguments(command)
        command.set_defaults(run=module.run)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    words = sys.argv[1:] if argv is None else argv
    named = [name for name in words[:1] if name in _COMMANDS]  # Import only this command's module.
    arguments = _parser(named or _COMMANDS).parse_args(words)
    try:
        with messages(arguments.verbose):
            if "GTCALIB_KERNELS" in os.environ:  # Refuse a wrong value before any work is done.
                from ..jobs.kernels import check_kernel_mode

                check_kernel_mode()
            try:
                return arguments.run(arguments)
            except (ImportError, AttributeError):
                check_opencv()
                raise
    except InputError as error:
        print(f"error: {str(error).rstrip('.')}.", file=sys.stderr)
        return 2
    except CalibrationError as error:
        show_outcome(error.findings, {})
        return 1
    except KeyboardInterrupt:
        print("interrupted", file=sys.stderr)
        return INTERRUPTED


def run(argv: Sequence[str] | None = None) -> NoReturn:
    """Set up the process, run `main`, and exit. This is the `gtcalib` program's entry point."""
    stop_on_interrupt()
    use_tolerant_streams()
    keep_freed_memory()
    # The matrices are small, so BLAS's threads would only busy-wait and slow our own threads.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    os.environ.setdefault("OPENCV_FOR_THREADS_NUM", "1")
    os.environ.setdefault("OPENCV_LOG_LEVEL", "ERROR")
    # Imports create many objects. Garbage collection among them would take longer than the solve.
    gc.set_threshold(200_000)
    exit_quickly_after(lambda: main(argv))
