"""An IMU's white noise and bias random walk, from the Allan variance of a still recording."""

from dataclasses import dataclass

import numpy as np

from gtcalib_factors.arrays import Floats

_SHORTEST_FITTED_S = 0.1  # At shorter times, a sensor's low-pass filter distorts the curve.
_ON_THE_LINE = 0.25  # A tolerance on the log of the variance. It is 13% of the density.


@dataclass(frozen=True, eq=False)
class AllanFit:
    """One sensor's Allan variance, fitted as density^2 / tau + floor^2 + random_walk^2 tau / 3."""

    tau_s: Floats
    variances: Floats  # (taus, 3)
    density: float
    floor: float
    random_walk: float
    walk_is_bound: bool  # The curve does not rise clearly, so the walk is at most this.

    @property
    def fitted(self) -> Floats:
        return self.density**2 / self.tau_s + self.floor**2 + self.random_walk**2 * self.tau_s / 3

    @property
    def shows_white_noise(self) -> bool:
        """Whether the curve follows the density's line over a fivefold range of tau."""
        over_line = self.variances.mean(axis=1) * self.tau_s / (self.density**2 + 1e-300)
        on_line = self.tau_s[np.abs(np.log(over_line + 1e-300)) < _ON_THE_LINE]
        return bool(len(on_line) and on_line.max() > 5 * on_line.min())


def allan_variances(readings: Floats, period_s: float) -> tuple[Floats, Floats]:
    """Return the averaging times tau, and each axis's overlapping Allan variance at them.

    The longest tau is an eighth of the recording.
    """
    sums = np.cumsum(readings - readings.mean(axis=0), axis=0)
    windows = np.unique(np.geomspace(1, max(len(sums) // 8, 2), 60).astype(int))
    variances = []
    for window in windows.tolist():
        stride = max(window // 8, 1)  # More overlap than this adds nothing.
        second_differences = (
            sums[2 * window :: stride]
            - 2 * sums[window:-window:stride]
            + sums[: -2 * window : stride]
        )
        variances.append(
            np.einsum("ni,ni->i", second_differences, second_differences)
            / (2 * len(second_differences) * window**2)
        )
    return windows * period_s, np.array(variances)


def fit_allan(readings: Floats, period_s: float) -> AllanFit:
    """Fit the noise model to the mean Allan variance of the three axes.

    The fit is by least squares, and each point is weighted by the inverse of its expected scatter.
    """
    tau_s, variances = allan_variances(readings, period_s)
    used = tau_s >= min(_SHORTEST_FITTED_S, tau_s[-1] / 10)
    tau, observed = tau_s[used], np.maximum(variances[used].mean(axis=1), 1e-30)
    terms = np.column_stack([1 / tau, np.ones(len(tau)), tau / 3])
    confidence = np.sqrt(len(readings) * period_s / tau)
    fits = []
    for free in ([0, 2], [0, 1, 2], [0, 1], [0]):
        model, squares = observed, np.zeros(3)
        for _ in range(5):
            weights = confidence / model
            weighted = terms[:, free] * weights[:, None]
            squares[free] = np.linalg.lstsq(weighted, observed * weights)[0]
            model = np.maximum(terms @ squares, 1e-3 * observed)
        if (squares[free] > 0).all():
            # Neighbouring points are correlated, so each further term has a high penalty.
            chi_square = np.square((observed - model) * confidence / model).sum()
            fits.append((chi_square + 25 * len(free), squares))
    density, floor, walk = np.sqrt(min(fits, key=lambda fit: fit[0])[1])
    walk_is_bound = bool(walk**2 * tau[-1] / 3 < 2 * (density**2 / tau[-1] + floor**2))
    walk = (
        np.sqrt(3 * (terms[-1] @ np.square([density, floor, walk])) / tau[-1])
        if walk_is_bound
        else walk
    )
    return AllanFit(tau_s, variances, float(density), float(floor), float(walk), walk_is_bound)
