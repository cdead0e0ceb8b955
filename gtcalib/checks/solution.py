"""All checks on a camera-IMU solution, and the findings that remain of them."""

from collections.abc import Iterable, Mapping, Sequence

from ..alignment.trajectory import Trajectory
from ..findings import Finding
from ..hypotheses import Hypothesis
from ..result import Calibration
from ..uncertainty.solution import SolvedProblem
from .causes import causes_first, without_consequences
from .determinacy import check_prior, check_sigmas, check_thirds
from .fit import (
    check_corner_fit,
    check_imu_fit,
    check_imu_noise,
    check_relative_motion,
    measure_imu_fits,
)
from .model_errors import explain
from .nuisance import check_nuisance_parameters
from .sensitivity import run_sensitivity_tests

ByCheck = Mapping[str, Iterable[Finding | Hypothesis]]  # By the names in causes.py.


def check_solution(
    solution: SolvedProblem,
    calibration: Calibration,
    trajectories: Sequence[Trajectory],
    of_frontends: Iterable[Finding],
) -> ByCheck:
    effects, fits = run_sensitivity_tests(solution), measure_imu_fits(solution, calibration)
    return {
        "relative-motion": check_relative_motion(solution, fits[0], trajectories),
        "sensitivity": [f for effect in effects for f in explain(effect, solution, calibration)],
        "nuisance": check_nuisance_parameters(solution, calibration),
        "frontend": of_frontends,
        "prior": check_prior(solution),
        "corner-fit": check_corner_fit(solution),
        "imu-fit": check_imu_fit(solution, fits),
        "imu-noise": check_imu_noise(fits),
        "sigmas": check_sigmas(solution, calibration),
        "thirds": check_thirds(solution),
    }


def check_undetermined(solution: SolvedProblem, calibration: Calibration) -> ByCheck:
    """For motion that is known to be too weak, report only the first excessive sigma."""
    return {"sigmas": check_sigmas(solution, calibration)[:1]}


def borne_out(hypotheses: Iterable[Hypothesis], findings: Sequence[Finding]) -> list[Hypothesis]:
    """Select the hypotheses from before the solve that the solution's own `findings` agree with.

    The refinement can absorb a large fault, and then merely reports what it has allowed for.
    """
    codes = {
        own.values.get("implausible", own.code)
        for own in findings
        if own.severity != "info" or own.values.get("is_large")
    }
    return [own for own in hypotheses if own.is_confirmed or own.finding.code in codes]


def conclude(by_check: ByCheck) -> tuple[tuple[Finding, ...], list[Hypothesis]]:
    """Return the findings without their consequences, and the hypotheses that are to be tested."""
    results = {check: list(own) for check, own in by_check.items()}
    entries = without_consequences(
        {check: [r for r in own if isinstance(r, Finding)] for check, own in results.items()}
    )
    hypotheses = [r for own in results.values() for r in own if isinstance(r, Hypothesis)]
    return causes_first(entry.finding for entry in entries), hypotheses
