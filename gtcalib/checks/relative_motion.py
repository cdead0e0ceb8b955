"""Possible causes of rotation that the cameras saw and the gyroscope did not measure."""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from gtcalib_factors import ImuSamples, geometry
from gtcalib_factors.arrays import Floats

from ..alignment.motion_fits import preintegrate_intervals, robust_fit
from ..alignment.time_search import mean_rates
from ..alignment.trajectory import Trajectory
from ..findings import make_finding
from ..hypotheses import Hypothesis
from ..scene import Scene

_SPAN_S = 0.2  # The length of each interval. In a shorter one, pose noise hides a slow motion.
_MIN_ROTATIONS = 40  # More than twice the number of coefficients that are fitted for each axis.
_GRID_S = 0.01
_TIME_CONSTANTS_S = (0.05, 0.12, 0.3, 0.7, 1.5)  # How long a stabiliser takes to follow the rig.
_TRAVEL_LIMITS = (0.03, 0.1, 0.3, 1.0, 10.0)  # Its range, in multiples of the RMS shake.
_SPRING_SPANS_S = (0.01, 0.025, 0.06)  # They cover mounts that resonate at 5 to 50 Hz.
_CLOCK_KNOT_S, _AXES_KNOT_S = 2.0, 8.0  # How fast the models of a clock and of axes may change.
_EXPLAINED_SHARE = 0.4  # The share of the squared residuals that a model must explain.
_RIVAL_SHARE = 0.7  # A model that explains this much of what the best one does is its rival.
_MIN_DEG = 0.03  # Errors in the intrinsics and the scene's geometry can rotate a pose this much.
# Small timing errors leave this much. A scene that is held by hand moves ten times as fast.
_MIN_MOTION_DEG_S = 0.15
_LEAST_GAIN = 0.2  # A gyroscope that shows less of the camera's rotation about an axis lacks it.
_CHANCE_SHARE = 0.1  # In 40 intervals, a model explains less than this by chance.
_MOST_GROWTH = 0.3  # Chance gives a correlation of up to this in 40 intervals.


@dataclass(frozen=True, eq=False)
class _Rotations:
    """The camera's rotation over each interval, and the features that normally explain it.

    The features cover the gyroscope's rotation with any axes and scales, its nonlinearity, and a
    bias and a time offset that may both drift.
    """

    start_s: Floats  # On the IMU's clock.
    end_s: Floats
    by_camera: Floats
    features: Floats
    force: Floats  # The specific force, integrated over each interval.

    @classmethod
    def of(cls, path: Trajectory, imu: ImuSamples, lag_s: float) -> "_Rotations | None":
        stride = max(round(_SPAN_S / np.median(np.diff(path.time_s))), 1)
        time_s, R = path.time_s[::stride] + lag_s, path.T_world_sensor[::stride, :3, :3]
        steps = np.diff(time_s)
        used = np.flatnonzero(imu.covers(time_s[:-1], time_s[1:]) & (steps < 2 * np.median(steps)))
        if len(used) < _MIN_ROTATIONS:
            return None
        start_s, end_s = time_s[used], time_s[used + 1]
        integrated = preintegrate_intervals(imu, start_s, end_s, np.zeros(3))
        by_gyro = geometry.log(integrated.delta_R)
        first, last = (mean_rates(imu, at_s - _GRID_S, at_s + _GRID_S) for at_s in (start_s, end_s))
        steady = np.column_stack([last - first, steps[used]])
        drifting = steady * (start_s - start_s.mean())[:, None]
        features = np.column_stack([by_gyro, by_gyro**3, steady, drifting])
        return cls(
            start_s, end_s, geometry.log(R[used].mT @ R[used + 1]), features, integrated.delta_v
        )


def _shakes(imu: ImuSamples, R_cam_imu: Floats, time_constant_s: float) -> tuple[Floats, Floats]:
    """Return a grid of times, and the camera's high-pass filtered rotation at each."""
    time_s = np.arange(0, imu.time_s[-1], _GRID_S)
    rates = mean_rates(imu, time_s - _GRID_S / 2, time_s + _GRID_S / 2) @ R_cam_imu.T
    decay = _GRID_S * np.exp(-np.arange(0, 5 * time_constant_s, _GRID_S) / time_constant_s)
    return time_s, np.column_stack([np.convolve(r, decay)[: len(r)] for r in rates.T])


class _Residuals:
    """What the usual features leave of the rotations, and how much of that each model explains."""

    def __init__(self, rotations: _Rotations, imu: ImuSamples) -> None:
        gain, residuals, weights = robust_fit(rotations.features, rotations.by_camera)
        self.rotations, self.imu, self.root = rotations, imu, np.sqrt(weights)[:, None]
        self.R_cam_imu = geometry.nearest_rotation(gain[:3].T)
        self.least_gain = np.linalg.svd(
            np.linalg.lstsq(rotations.by_camera, rotations.features[:, :3])[0]
        )[1][-1]
        self.basis = np.linalg.qr(rotations.features * self.root)[0]
        self.values = residuals * self.root
        self.squares = np.square(self.values).sum() + 1e-18

    def _new_part(self, features: Floats) -> Floats:
        weighted = features * self.root
        return weighted - self.basis @ (self.basis.T @ weighted)

    def _share_beyond_chance(self, explained: float, coefficients: int) -> float:
        freedom = self.values.size - 3 * self.basis.shape[1]
        return 1 - (1 - explained / self.squares) * freedom / max(freedom - coefficients, 1)

    def stabiliser(self) -> tuple[float, float]:
        """Return the share that the best stabiliser explains, and the degrees that it removes.

        A stabiliser removes fast rotation, up to the limit of its travel.
        """
        best, own = (0.0, 0.0), self.rotations
        shakes = [_shakes(self.imu, self.R_cam_imu, seconds) for seconds in _TIME_CONSTANTS_S]
        for (time_s, shake), limit in product(shakes, _TRAVEL_LIMITS):
            correction = np.tanh(shake / (limit * shake.std() + 1e-12))
            first, last = (
                np.column_stack([np.interp(at_s, time_s, axis) for axis in correction.T])
                for at_s in (own.start_s, own.end_s)
            )
            removed = self._new_part(first - last)
            # A stabiliser only removes rotation, so its gain cannot be negative.
            gradient = np.maximum((removed * self.values).sum(axis=0), 0.0)
            sizes = gradient / (np.square(removed).sum(axis=0) + 1e-18)
            share = self._share_beyond_chance(float(sizes @ gradient), 3)
            best = max(best, (share, float(np.degrees(sizes * correction.std(axis=0)).max())))
        return best

    def soft_mount(self) -> float:
        """Return the share that a spring between the IMU and the camera explains.

        The spring bends in proportion to the angular acceleration, averaged over its own period.
        """

        def bend(at_s: Floats, span_s: float) -> Floats:
            after, before = (mean_rates(self.imu, t, t + span_s) for t in (at_s, at_s - span_s))
            return (after - before) @ self.R_cam_imu.T

        own = self.rotations
        bends = [self._new_part(bend(own.end_s, s) - bend(own.start_s, s)) for s in _SPRING_SPANS_S]
        explained = 0.0
        for features, values in zip(np.stack(bends, -1).swapaxes(0, 1), self.values.T, strict=True):
            explained += np.square(features @ np.linalg.lstsq(features, values)[0]).sum()
        return self._share_beyond_chance(explained, 3 * len(bends))

    def wandering_clock(self) -> float:
        """Return the share that a time offset explains which changes every few seconds."""
        own = self.rotations
        knots_s = np.arange(own.start_s[0], own.start_s[-1] + _CLOCK_KNOT_S, _CLOCK_KNOT_S)
        first, last = (
            mean_rates(self.imu, at_s - _GRID_S, at_s + _GRID_S) @ self.R_cam_imu.T
            for at_s in (own.start_s, own.end_s)
        )
        columns = []
        for knot_s in knots_s:
            before, after = (
                np.maximum(1 - np.abs(at_s - knot_s) / _CLOCK_KNOT_S, 0)[:, None]
                for at_s in (own.start_s, own.end_s)
            )
            columns.append(self._new_part(last * after - first * before).ravel())
        features = np.column_stack(columns)
        fitted = features @ np.linalg.lstsq(features, self.values.ravel())[0]
        return self._share_beyond_chance(np.square(fitted).sum(), len(knots_s))

    def unsteady_gyroscope(self) -> float:
        """Return the share explained by axes that change slowly, and by sensitivity to force."""
        own = self.rotations
        knots_s = np.arange(own.start_s[0], own.start_s[-1], _AXES_KNOT_S)
        hats = np.maximum(1 - np.abs(own.start_s[:, None] - knots_s) / _AXES_KNOT_S, 0)
        changing = (hats[:, :, None] * own.features[:, None, :3]).reshape(len(hats), -1)
        features = self._new_part(np.column_stack([changing, own.force]))
        fitted = features @ np.linalg.lstsq(features, self.values, rcond=1e-8)[0]
        return self._share_beyond_chance(np.square(fitted).sum(), 3 * features.shape[1])

    def slow_rotation(self) -> tuple[float, float]:
        """Return the share that each residual's neighbours explain, and the RMS rate in deg/s.

        A moving scene adds slow rotations. Pose noise makes neighbours differ, which counts as 0.
        """
        around, middle = self.values[2:] + self.values[:-2], self.values[1:-1]
        sizes = np.linalg.norm(around) * np.linalg.norm(middle) + 1e-18
        rate_deg_s = np.degrees(np.sqrt(self.squares / len(self.values))) / _SPAN_S
        return max(np.vdot(around, middle) / sizes, 0.0) ** 2, rate_deg_s

    def growth_with_motion(self) -> float:
        """Return the correlation of the residuals' size with the size of the rig's rotation."""
        sizes = np.linalg.norm([self.values, self.rotations.by_camera], axis=2)
        return float(np.corrcoef(sizes)[0, 1])


def _stabilisation(share: float, missing_deg: float) -> Hypothesis:
    finding = make_finding(
        "stabilisation",
        "warning",
        "The images are stabilised: about {missing_deg:.2g} deg of the rig's quick rotation is "
        "missing from them. The camera then has no fixed extrinsics. Turn off optical and "
        "electronic stabilisation, and record again.",
        missing_deg=missing_deg,
        explained_share=share,
    )
    return Hypothesis(finding, "image stabilisation")


def _without_finding(summary: str) -> Hypothesis:
    """Make a rival that is only ever listed, because its model fits several kinds of fault."""
    return Hypothesis(make_finding("poor-fit", "warning", "{cause}", cause=summary), summary)


def suspect_relative_motion(
    path: Trajectory, imu: ImuSamples, lag_s: float, scene: Scene | None
) -> list[Hypothesis]:
    """Fit a model of each cause to the rotation that the gyroscope did not measure.

    Returns the causes that explain much of it. One that has no rival is confirmed. A moving `scene`
    is considered last, because it would explain any slow rotation.
    """
    if not (rotations := _Rotations.of(path, imu, lag_s)):
        return []
    residuals = _Residuals(rotations, imu)
    if residuals.least_gain < _LEAST_GAIN:
        return [_without_finding("a gyroscope axis that does not work")]
    share, missing_deg = residuals.stabiliser()
    stabilisation = _stabilisation(share, missing_deg)
    shares = {
        stabilisation: share * (missing_deg >= _MIN_DEG),
        _without_finding("a soft mount or a filter in the IMU"): residuals.soft_mount(),
        _without_finding("a time offset that wanders"): residuals.wandering_clock(),
        _without_finding("a loose IMU or a faulty gyroscope"): residuals.unsteady_gyroscope(),
    }
    if (best := max(shares.values())) >= _EXPLAINED_SHARE:
        if [own for own in shares if shares[own] >= _RIVAL_SHARE * best] == [stabilisation]:
            return [replace(stabilisation, is_confirmed=True)]
        return sorted(
            (own for own in shares if shares[own] > _CHANCE_SHARE), key=lambda own: -shares[own]
        )
    share, rate_deg_s = residuals.slow_rotation()
    if not scene or share < _CHANCE_SHARE or rate_deg_s < _MIN_MOTION_DEG_S:
        return []
    # A fault of the sensors or their clocks grows with the rig's motion. The scene's does not.
    is_confirmed = share >= _EXPLAINED_SHARE and residuals.growth_with_motion() < _MOST_GROWTH
    summary = f"a {scene.name} that moved"
    return [Hypothesis(scene.moved(rate_deg_s), summary, is_confirmed=is_confirmed)]
