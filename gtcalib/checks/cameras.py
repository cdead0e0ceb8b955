"""The checks on a calibration of cameras without an IMU."""

from collections.abc import Iterator, Sequence

import numpy as np

from ..findings import Finding, make_finding
from ..intrinsics.checks import check_found_lens
from ..observations import FoundIntrinsics
from ..result import RigCamera
from ..uncertainty.solution import SolvedProblem
from .determinacy import check_intrinsics_sigmas, too_uncertain


def check_cameras(
    solution: SolvedProblem, cameras: Sequence[RigCamera], found: Sequence[FoundIntrinsics]
) -> Iterator[Finding]:
    scene = solution.scene
    if not solution.convergence.converged:
        yield make_finding(
            "not-converged",
            "error",
            "The fit did not converge. Show the {scene} tilted and in every part of the image, or "
            "try another model.",
            iterations=solution.convergence.iterations,
            scene=scene.name,
        )
    for index, (result, views) in enumerate(
        zip(cameras, solution.models[0].measurements.cameras, strict=True)
    ):
        name, error_px = f"cam{index}", float(np.median(result.residuals.norm_px))
        reference_px = found[index].reference_px
        yield from check_found_lens(
            name, scene, result.camera, views.pixels, error_px, reference_px
        )
        advice = (
            "Show the {scene} tilted by 30 degrees or more each way, near, and in every part of "
            "the image."
        )
        yield from check_intrinsics_sigmas(solution, index, advice)
        if result.baseline_sigma is not None:
            sigma_mm = 1e3 * result.baseline_sigma[3:].max()
            yield from too_uncertain(
                sigma_mm / 2,
                "{sensor}: its baseline is known only to {sigma_mm:.2g} mm. Show the {scene} "
                "nearer, to both cameras at once.",
                sensor=name,
                sigma_mm=sigma_mm,
                scene=scene.name,
            )
