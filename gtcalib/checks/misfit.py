"""A misfit that no known cause explains: one finding, which says where in time it is."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..findings import WORST_FIRST, Finding
from ..solving.problem import SolvedProblem

_STANDS_OUT = 4.0  # Times the median second's mean square.
_MOST_PLACES = 3


def _bad_seconds(solution: SolvedProblem, recording: int) -> list[tuple[int, int]]:
    """Stretches in which the IMU's or the corners' residuals stand out, the worst first."""
    model, left = solution.models[recording], solution.residuals[recording]
    second = (model.time_s - model.time_s[0]).astype(int)
    series = [(second[e.first_frames], np.square(e.whitened).mean(axis=1)) for e in left.imus]
    series += [
        (np.repeat(second[e.frames], e.counts), np.minimum(e.norm_px, 5) ** 2) for e in left.cameras
    ]
    excess = np.zeros(second[-1] + 1)
    for at, squares in series:
        counts = np.bincount(at, minlength=len(excess))
        means = np.bincount(at, squares, len(excess)) / np.maximum(counts, 1)
        excess = np.maximum(excess, means / (np.median(means[counts > 0]) + 1e-18))
    edges = np.flatnonzero(np.diff(excess > _STANDS_OUT, prepend=False, append=False))
    runs = sorted(edges.reshape(-1, 2).tolist(), key=lambda run: -excess[slice(*run)].sum())
    return [(start, end) for start, end in runs]


def where_in_time(solution: SolvedProblem) -> str:
    places = [
        f"from {start} to {end} s" + (f" of recording {index + 1}" * (len(solution.models) > 1))
        for index in range(len(solution.models))
        for start, end in _bad_seconds(solution, index)
    ]
    if not places:
        return "The fit is alike all along the recording."
    return f"The fit is worst {', '.join(places[:_MOST_PLACES])}, counted from the first frame."


def as_one(findings: Sequence[Finding], solution: SolvedProblem) -> list[Finding]:
    """Of the signs of a misfit, only the worst stays."""
    signs = [f for f in findings if f.code in ("poor-fit", "inconsistent")]
    others = [f for f in findings if f not in signs]
    signs.sort(key=lambda finding: WORST_FIRST.index(finding.severity))
    if not signs:
        return others
    if (signs[0].code, signs[0].severity) == ("poor-fit", "error"):
        # So gross a misfit bends every sigma, and every flaw that was estimated.
        others = [f for f in others if f.severity != "info" and f.code != "weak-motion"]
    named = any(f.severity != "info" and f.code != "weak-motion" for f in others)
    said = f"{where_in_time(solution)}{'' if named else ' No known cause fits.'}"
    return [*others, replace(signs[0], message=f"{signs[0].message} {said}")]
