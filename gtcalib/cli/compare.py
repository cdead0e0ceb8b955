"""Give the difference of two calibrations in degrees, millimetres, milliseconds and sigmas."""

import argparse
from pathlib import Path

from ..errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    for name in "AB":
        parser.add_argument(
            name, type=Path, help="a result.json, a camchain-imucam.yaml, or Basalt's JSON"
        )


def run(arguments: argparse.Namespace) -> int:
    import numpy as np

    from ..rig.stored import StoredCamera, changes, read_extrinsics, sizes

    first, second = read_extrinsics(arguments.A), read_extrinsics(arguments.B)
    if len(first) != len(second):
        raise InputError(
            f"{arguments.A} has {len(first)} cameras and {arguments.B} has {len(second)}. Compare "
            "calibrations of one rig."
        )
    for index, (a, b) in enumerate(zip(first, second, strict=True)):
        change = changes(a.T_cam_imu, b.T_cam_imu, b.timeshift_s - a.timeshift_s)
        known = [c.sigma for c in (a, b) if c.sigma is not None]
        sigma = np.sqrt(sum(np.square(known), np.zeros(7)))
        print(f"cam{index}, B minus A")
        rows = zip(
            ("rotation", "translation", "time offset"),
            ("deg", "mm", "ms"),
            np.s_[:3, 3:6, 6:],
            strict=True,
        )
        for (name, unit, part), size in zip(rows, sizes(change), strict=True):
            axes = ", ".join(f"{value:+.4f}" for value in change[part])
            sigmas = (
                f"  {np.abs(change[part] / sigma[part]).max():.1f} sigma"
                if sigma[part].all()
                else ""
            )
            print(f"  {name:<12}{size:9.4f} {unit:<3} ({axes}){sigmas}")
        if len({c.camera.lens.intrinsics for c in (a, b) if isinstance(c, StoredCamera)}) > 1:
            print("  The intrinsics differ, and the mounting follows them.")
    with_sigmas = sum(side[0].sigma is not None for side in (first, second))
    print(
        (
            "Neither file has sigmas.",
            "Sigmas are those of the one file that has them, on the worst axis.",
            "Sigmas are those of both files, on the worst axis.",
        )[with_sigmas]
    )
    return 0
