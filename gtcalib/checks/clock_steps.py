"""Whether the solution confirms the steps in the time offset at which a recording was split."""

from collections.abc import Mapping

import numpy as np

from gtcalib_factors.arrays import Floats

from ..alignment.clock_steps import LEAST_STEP_S
from ..findings import Finding, extended, make_finding
from ..uncertainty.solution import SolvedProblem

_SIGNIFICANT_SIGMAS = 4.0
_SEGMENT_S = 1.5  # Two such segments on each side of a split show where the offset is heading.
_SUDDEN = 0.5  # A step makes more than this share of its change at the split itself.


def _offsets_beside(solution: SolvedProblem, recording: int, at_end: bool) -> Floats:
    """Solve for the time offset alone, in two short segments at one end of a recording.

    Returns a row for each segment: its time in ns, and cam0's offset.
    """
    model, linear = solution.models[recording], solution.linear
    used = np.flatnonzero(model.used)
    size = int(np.ceil(_SEGMENT_S / np.median(np.diff(model.time_s[used]))))
    size = min(size, (len(used) - 1) // 2)
    cuts = [len(used) - 2 * size, len(used) - size] if at_end else [size, 2 * size]
    normals = linear.segment_normals(recording, used[cuts].tolist(), solution.variances.weights)
    keys = {model.keys.timeshift(index) for index in range(len(model.cameras))}
    basis = np.sum([linear.selection(key, 1).T for key in keys if key in linear.places], axis=0)
    rows = [
        (model.measurements.frame_stamp_ns[frames].mean(), normal.within(basis).step[0])
        for frames, normal in zip(np.split(used, cuts), normals, strict=True)
    ]
    return np.add(rows[1:] if at_end else rows[:2], (0.0, model.start.timeshift_s[0]))


def _sudden_share(solution: SolvedProblem, index: int, step_s: float) -> float:
    """Return the share of the step that happens at a split, beyond the trend on either side."""
    sides = _offsets_beside(solution, index - 1, True), _offsets_beside(solution, index, False)
    spans_ns, changes_s = np.diff(np.vstack(sides), axis=0).T
    before, across, after = changes_s / step_s / spans_ns
    return float((across - max(before, after, 0.0)) * spans_ns[1])


def check_steps(solution: SolvedProblem, steps: Mapping[int, float], source: str) -> list[Finding]:
    """Report each split across which the solved time offset changes significantly.

    It is called a step only if it changes there suddenly. An offset that drifts or wanders, or that
    another fault bends, differs between the two sides too.

    `steps` maps a recording's index to the second at which it was split from the one before.
    `source` is the name of the IMU's stream.
    """
    findings = []
    for index, at_s in sorted(steps.items()):
        sides = solution.models[index - 1 : index + 1]
        before_ms, after_ms = (1e3 * model.start.timeshift_s[0] for model in sides)
        first, second = (solution.linear.selection(m.keys.timeshift(0), 1) for m in sides)
        sigma_s = np.sqrt((second - first) @ solution.covariance @ (second - first).T).item()
        step_ms = after_ms - before_ms
        if abs(step_ms) <= 1e3 * max(LEAST_STEP_S, _SIGNIFICANT_SIGMAS * sigma_s):
            continue
        is_sudden = _sudden_share(solution, index, step_ms / 1e3) > _SUDDEN
        template = (
            "The time offset steps by {step_ms:+.2f} ms at {at_s:.1f} s, from {before_ms:.2f} ms "
            "to {after_ms:.2f} ms. Each side was solved with its own, so the extrinsics hold, and "
            "the first is exported. Keep the clocks from being set while you record, and lock the "
            "exposure."
            if is_sudden
            else "The time offset is {before_ms:.2f} ms before {at_s:.1f} s and {after_ms:.2f} ms "
            "after, but no sudden step shows there. The first is exported. Check that all sensors "
            "are stamped from one steady clock."
        )
        finding = make_finding(
            "clock-step" if is_sudden else "inconsistent",
            "warning",
            template,
            step_ms=step_ms,
            at_s=at_s,
            before_ms=before_ms,
            after_ms=after_ms,
        )
        findings.append(finding)
    sudden = sum(finding.code == "clock-step" for finding in findings)
    return [extended(finding, "", source=source, steps=sudden) for finding in findings]
