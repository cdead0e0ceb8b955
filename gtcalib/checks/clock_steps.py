"""Whether the solution confirms the steps in the time offset at which a recording was split."""

from collections.abc import Mapping

import numpy as np

from ..alignment.clock_steps import LEAST_STEP_S
from ..findings import Finding, extended, make_finding
from ..uncertainty.solution import SolvedProblem

_SIGNIFICANT_SIGMAS = 4.0


def check_steps(solution: SolvedProblem, steps: Mapping[int, float], source: str) -> list[Finding]:
    """Report each split across which the solved time offset changes significantly.

    `steps` maps a recording's index to the second at which it was split from the one before.
    `source` is the name of the IMU's stream.
    """
    findings = []
    for index, at_s in sorted(steps.items()):
        sides = solution.models[index - 1 : index + 1]
        before_ms, after_ms = (1e3 * model.start.timeshift_s[0] for model in sides)
        first, second = (solution.linear.selection(m.keys.timeshift(0), 1) for m in sides)
        sigma_s = np.sqrt((second - first) @ solution.covariance @ (second - first).T).item()
        if abs(after_ms - before_ms) > 1e3 * max(LEAST_STEP_S, _SIGNIFICANT_SIGMAS * sigma_s):
            finding = make_finding(
                "clock-step",
                "warning",
                "The time offset steps by {step_ms:+.2f} ms at {at_s:.1f} s, from {before_ms:.2f} "
                "ms to {after_ms:.2f} ms. Each side was solved with its own, so the mounting "
                "holds, and the first is written. Keep the clocks from being set while you record, "
                "and lock the exposure.",
                step_ms=after_ms - before_ms,
                at_s=at_s,
                before_ms=before_ms,
                after_ms=after_ms,
            )
            findings.append(finding)
    return [extended(finding, "", source=source, steps=len(findings)) for finding in findings]
