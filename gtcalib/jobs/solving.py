"""From the recordings' guesses to a calibration with its findings."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gtcalib_factors import Convergence, Estimate, Measurements, Problem, optimize

from ..diagnosis.fit import check_solution
from ..diagnosis.imu_alignment import check_origin
from ..errors import Finding, failure, verdict_of
from ..estimation.result import Calibration
from ..estimation.solve import Solution, make_problem, shares_clocks
from ..estimation.summary import summarize
from ..options import Options
from .initialization import Start
from .preparation import Dossier

Recordings = Sequence[tuple[Measurements, Estimate]]

_TOLD_APART = 1.5  # The ratio of two fits' IMU residuals from which the smaller is the true one.


def _solve(dossier: Dossier, recordings: Recordings, options: Options) -> Solution:
    try:
        with dossier.timed("solve"):
            problem: Problem = make_problem(recordings, dossier.job.prior, options)
            convergence: Convergence = optimize(problem, options.max_iterations)
        with dossier.timed("checks"):
            solution = Solution(problem, convergence)
    except ValueError as error:  # The estimate has left the range in which the model is defined.
        raise failure(
            "not-converged",
            f"The solve went astray: {error}. Check the intrinsics and the IMU's stamps.",
        ) from None
    for part in solution.residuals:
        for index, errors in enumerate(part.cameras):
            if len(errors.frames) < 3:
                raise failure(
                    "no-target",
                    f"cam{index} saw the board only while the IMU was not recording. Record again.",
                )
    return solution


def _misfit(solution: Solution) -> float:
    squares = np.square(solution.residuals[0].imus[0].whitened).mean()
    return float(squares) if solution.convergence.converged else np.inf


def choose_guess(dossier: Dossier, name: str, start: Start) -> Estimate:
    """Where several time offsets fit the rotation, by the full fit. Of equals, the smallest."""
    if len(start.guesses) == 1:
        return start.guesses[0]
    options = dossier.job.options
    solutions = [_solve(dossier, [(start.measurements, guess)], options) for guess in start.guesses]
    best = min(map(_misfit, solutions))
    fitting = [
        solution.models[0].start
        for solution in solutions
        if _misfit(solution) <= _TOLD_APART * best
    ]
    chosen = min(fitting, key=lambda estimate: abs(estimate.timeshift_s[0]))
    rivals = [
        e.timeshift_s[0] for e in fitting if abs(e.timeshift_s[0] - chosen.timeshift_s[0]) > 0.01
    ]
    if rivals:
        message = (
            f"{name}: the motion repeats so exactly that a time offset of "
            f"{chosen.timeshift_s[0]:.4f} s fits no better than "
            f"{', '.join(f'{rival:.4f}' for rival in rivals)} s. The smallest was taken. Move the "
            "rig without a rhythm."
        )
    else:
        message = (
            f"{name}: the rotation is so regular that it fits {len(solutions)} time offsets. The "
            f"full fit picks {chosen.timeshift_s[0]:.4f} s. A less even rhythm avoids this."
        )
    dossier.findings.append(Finding("time-ambiguous", "warning" if rivals else "info", message))
    return chosen


def _check_clocks(dossier: Dossier, estimates: Sequence[Estimate]) -> None:
    for streams, estimate in zip(dossier.job.recordings, estimates, strict=True):
        lags_s = [
            max(estimate.timeshift_s, key=abs),
            *(estimate.timeshift_s[0] - imu.time_offset_s for imu in estimate.imus[1:]),
        ]
        for stream, lag_s in zip(streams.imus, lags_s, strict=True):
            dossier.findings += check_origin(stream.name, lag_s)
        if not shares_clocks(estimate, estimates[0]):
            message = (
                f"{streams.name}: its time offsets are not those of the first recording (cam0's is "
                f"{estimate.timeshift_s[0]:.4f} s), so it keeps its own. The first one's are "
                "written. Stamp all sensors from one clock."
            )
            dossier.findings.append(Finding("clock-origin", "warning", message))


def solve(dossier: Dossier, recordings: Recordings) -> Calibration:
    options, undetermined = dossier.job.options, verdict_of(dossier.findings) == "failed"
    solution = _solve(dossier, recordings, options)
    for attempt in range(3 * (options.estimate_noise and solution.convergence.converged)):
        with dossier.timed("checks"):
            if attempt and solution.noise_holds:
                break
            recordings, options = solution.with_estimated_noise(options)
        solution = _solve(dossier, recordings, options)
    _check_clocks(dossier, [model.start for model in solution.models])
    if not (convergence := solution.convergence).converged:
        message = (
            f"The solve did not converge in {convergence.iterations} iterations. Raise --max-iter. "
            "If that does not help, mend the other findings, and check the intrinsics."
        )
        if not np.isfinite(convergence.cost) or options.max_iterations < 3:
            raise failure("not-converged", message)
        dossier.findings.append(Finding("not-converged", "error", message))
    with dossier.timed("checks"):
        calibration = summarize(solution, dossier.job, options)
        dossier.findings += check_solution(solution, calibration, undetermined)
    dossier.solution = solution
    return replace(calibration, findings=tuple(dossier.findings))
