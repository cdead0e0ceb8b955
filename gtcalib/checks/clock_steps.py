"""Whether the solution confirms the steps in the time offset at which a recording was split."""

from collections.abc import Mapping

import numpy as np

from gtcalib_factors.arrays import Floats

from ..alignment.clock_steps import LEAST_STEP_S
from ..findings import Finding, extended, make_finding
from ..uncertainty.solution import SolvedProblem

_SIGNIFICANT_SIGMAS = 4.0
# On each side of a split, this many segments of this length show where the offset was heading.
_SEGMENTS, _SEGMENT_S = 3, 1.5
_SUDDEN = 0.5  # A step makes more than this share of its change at the split itself.


def _offsets_beside(solution: SolvedProblem, recording: int, at_end: bool) -> Floats:
    """Solve for the time offset alone, in short segments at one end of a recording.

    Returns a row for each segment: its time in ns, cam0's offset, and the information on that.
    """
    model, linear = solution.models[recording], solution.linear
    used = np.flatnonzero(model.used)
    size = np.ceil(_SEGMENT_S / np.median(np.diff(model.time_s[used])))
    count = min(_SEGMENTS * int(size), len(used))
    near = used[-count:] if at_end else used[:count]
    segments = [each for each in np.array_split(near, _SEGMENTS) if len(each)]
    cuts = sorted({*(each[0] for each in segments), near[-1] + 1} - {used[0], used[-1] + 1})
    normals = linear.segment_normals(recording, cuts, solution.variances.weights)
    keys = {model.keys.timeshift(index) for index in range(len(model.cameras))}
    basis = np.sum([linear.selection(key, 1).T for key in keys if key in linear.places], axis=0)
    rows = []
    for frames in segments:
        normal = normals[np.searchsorted(cuts, frames[0], "right")].within(basis)
        stamp_ns = model.measurements.frame_stamp_ns[frames].mean()
        rows.append((stamp_ns, model.start.timeshift_s[0] + normal.step[0], normal.hessian.item()))
    return np.array(rows)


def _sudden_change_s(solution: SolvedProblem, index: int) -> float:
    """Return the jump in the time offset at a split, beyond the trend on both sides of it."""
    sides = _offsets_beside(solution, index - 1, True), _offsets_beside(solution, index, False)
    stamp_ns, offset_s, information = np.vstack(sides).T
    is_after = np.arange(len(offset_s)) >= len(sides[0])
    features = np.column_stack([is_after, ~is_after, (stamp_ns - stamp_ns.mean()) / 1e9])
    root = np.sqrt(np.abs(information))
    after_s, before_s, slope = np.linalg.lstsq(features * root[:, None], offset_s * root)[0]
    # The motion decides which instant a segment measures, so a steep trend can mimic this much.
    doubt_s = abs(slope) * _SEGMENT_S
    return float(after_s - before_s - np.clip(after_s - before_s, -doubt_s, doubt_s))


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
        is_sudden = 1e3 * _sudden_change_s(solution, index) / step_ms > _SUDDEN
        template = (
            "The time offset steps by {step_ms:+.2f} ms at {at_s:.1f} s, from {before_ms:.2f} ms "
            "to {after_ms:.2f} ms. Each side was solved with its own, so the extrinsics hold, and "
            "the first is exported. Keep the clocks from being set while you record, and lock the "
            "exposure."
            if is_sudden
            else "The time offset is {before_ms:.2f} ms before {at_s:.1f} s and {after_ms:.2f} ms "
            "after, but does not change in one step. The first is exported. Check that all sensors "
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
