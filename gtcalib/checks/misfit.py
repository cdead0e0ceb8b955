"""Where in the recording the fit is worst, for a misfit that no known cause explains."""

import numpy as np

from ..findings import Finding, extended
from ..uncertainty.solution import SolvedProblem

_STANDS_OUT = 4.0  # Times the median second's mean square.
_MOST_PLACES = 3


def _bad_seconds(solution: SolvedProblem, recording: int) -> list[tuple[int, int]]:
    """Return the segments in which the IMU's or the corners' residuals stand out, worst first."""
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


def located(finding: Finding, solution: SolvedProblem) -> Finding:
    """Add to a sign of misfit where in time the fit is worst."""
    worst = [
        {"recording": index + 1, "from_s": start, "to_s": end}
        for index in range(len(solution.models))
        for start, end in _bad_seconds(solution, index)
    ][:_MOST_PLACES]
    place = "from {worst[#][from_s]} to {worst[#][to_s]} s"
    place += " of recording {worst[#][recording]}" * (len(solution.models) > 1)
    places = ", ".join(place.replace("#", str(index)) for index in range(len(worst)))
    template = " The fit is alike all along the recording."
    if worst:
        template = " The fit is worst " + places + ", counted from the first frame."
    return extended(finding, template, worst=worst)
