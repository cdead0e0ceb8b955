"""Compile every kernel now, so that no run in an image or on a cluster has to."""

import argparse
import os

from .flags import count


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--portable",
        action="store_true",
        help="for any processor of this architecture (default: for this machine's)",
    )
    parser.add_argument("--threads", type=count, metavar="N", help="default: every core")


def run(arguments: argparse.Namespace) -> int:
    from ..jobs.kernels import check_kernel_mode, compile_kernels

    print("Compiling what is not cached yet...")
    files = compile_kernels(arguments.portable, arguments.threads)
    mode = check_kernel_mode()  # It may have fallen back while compiling.
    portable = arguments.portable and mode == "fast"
    kind = "any processor of this architecture" if portable else "this processor"
    folder = os.path.commonpath([file.parent for file in files])
    print(f"Every kernel is ready for {kind}, in the mode {mode}: {len(files)} files in {folder}")
    if arguments.portable and not portable:
        print(
            "--portable applies only to the mode fast. For portable code in this mode, set "
            "NUMBA_CPU_NAME=generic both when compiling and when running."
        )
    return 0
