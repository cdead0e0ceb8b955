"""The report's pictures."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np

from gtcalib_factors import ImuSamples, geometry
from gtcalib_factors.arrays import Floats

from ...recording.streams import Streams
from .charts import AXIS_COLOURS, FAINT, INK, Chart, by_axis, span

if TYPE_CHECKING:
    from ...alignment.time_search import LagScores
    from ...result import Calibration
    from ...scene import Scene
    from ...uncertainty.solution import SolvedProblem

_PLANES = ((0, 1), (0, 2), (1, 2))
_AXIS_LEGEND = list(zip("xyz", AXIS_COLOURS, strict=True))


def rig(calibration: "Calibration") -> Iterator[str]:
    poses = {f"imu{i}": imu.calibration.T_i_b for i, imu in enumerate(calibration.imus)}
    poses |= {f"cam{i}": camera.T_cam_imu for i, camera in enumerate(calibration.cameras)}
    T = geometry.inverse(np.array(list(poses.values())))
    origins = 1e3 * T[:, :3, 3]
    tips = origins[:, None] + max(0.25 * np.ptp(origins, axis=0).max(), 5.0) * T[:, :3, :3].mT
    for a, b in _PLANES:
        points = np.vstack([origins, tips.reshape(-1, 3)])[:, (a, b)]
        chart = Chart.to_scale(
            "Sensors' axes", f"IMU {'xyz'[a]} [mm]", f"IMU {'xyz'[b]} [mm]", points
        )
        for index, (name, origin, ends) in enumerate(zip(poses, origins, tips, strict=True)):
            for tip, colour in zip(ends, AXIS_COLOURS, strict=True):
                chart.line(
                    np.array([origin[a], tip[a]]), np.array([origin[b], tip[b]]), colour, 2.5
                )
            chart.label(origin[a], origin[b], name, dy=-8 if index % 2 else 18)
        yield chart.html(_AXIS_LEGEND)


def trajectory(calibration: "Calibration", scene: "Scene") -> Iterator[str]:
    low, high = scene.points.min(axis=0), scene.points.max(axis=0)
    outline = np.array([low, (high[0], *low[1:]), high, (low[0], *high[1:]), low])
    paths = [recording.T_board_imu[:, :3, 3] for recording in calibration.recordings]
    for (a, b), side in zip(((0, 1), (0, 2), (2, 1)), ("front", "top", "side"), strict=True):
        labels = f"{scene.name} {'xyz'[a]} [m]", f"{scene.name} {'xyz'[b]} [m]"
        chart = Chart.to_scale(f"From the {side}", *labels, np.vstack([outline, *paths])[:, (a, b)])
        chart.line(outline[:, a], outline[:, b], INK, 2.5)
        for path in paths:
            for begin in range(0, min(len(path), 6000), 999):  # In pieces that keep every point.
                chart.line(
                    path[begin : begin + 1000, a],
                    path[begin : begin + 1000, b],
                    AXIS_COLOURS[2],
                    0.8,
                )
        yield chart.html([(scene.name, INK), ("IMU", AXIS_COLOURS[2])])


def coverage(title: str, pixels: Floats, resolution: tuple[int, int]) -> str:
    width, height = resolution
    chart = Chart(
        title,
        "u [px]",
        "v [px]",
        (0, width),
        (height, 0),
        height=min(48 + 390 * height / width, 440),
    )
    return chart.density(
        pixels[:, 0], pixels[:, 1], (48, max(round(48 * height / width), 1))
    ).html()


def residual_cloud(title: str, error_px: Floats, sigma_px: float) -> str:
    reach, turn = 4.0 * sigma_px, np.linspace(0, 2 * np.pi, 61)
    chart = Chart(
        f"{title}, with 3 sigma",
        "u [px]",
        "v [px]",
        (-1.55 * reach, 1.55 * reach),
        (reach, -reach),
        height=300,
    )
    chart.density(error_px[:, 0], error_px[:, 1], (124, 80))
    return chart.line(3 * sigma_px * np.cos(turn), 3 * sigma_px * np.sin(turn), dashed=True).html()


def _stacked(parts: Sequence[Floats]) -> Floats:
    return parts[0] if len(parts) == 1 else np.vstack(parts)  # One alone needs no copy.


def cameras(solution: "SolvedProblem", calibration: "Calibration") -> Iterator[str]:
    models, residuals = solution.models, solution.residuals
    for index, result in enumerate(calibration.cameras):
        errors = [part.cameras[index] for part in residuals]
        pixels = _stacked([model.measurements.cameras[index].pixels for model in models])
        yield coverage(f"cam{index}: where corners were seen", pixels, result.camera.resolution)
        error_px = _stacked([part.error_px for part in errors])
        yield residual_cloud(f"cam{index}: residuals", error_px, result.corner_sigma_px)
        first = errors[0]
        mean_px = (
            np.add.reduceat(first.norm_px, np.cumsum(first.counts) - first.counts) / first.counts
        )
        time_s = models[0].time_s[first.frames]
        top = 1.2 * float(np.quantile(mean_px, 0.995)) + 1e-6
        chart = Chart(
            f"cam{index}: mean residual of each image",
            "time [s]",
            "px",
            span(time_s, 0),
            (0, top),
            height=300,
        )
        yield chart.line(time_s, mean_px, AXIS_COLOURS[2]).html()


def imu_residuals(solution: "SolvedProblem") -> Iterator[str]:
    model = solution.models[0]
    for index, errors in enumerate(solution.residuals[0].imus):
        noise = model.measurements.noises[index]
        time_s, root_s = model.time_s[errors.first_frames], np.sqrt(np.median(errors.duration_s))
        for sensor, unit, values in (
            ("gyroscope", "rad/s", errors.gyro),
            ("accelerometer", "m/s²", errors.accel),
        ):
            bound = 3 * getattr(noise, f"{sensor}_noise_density") / root_s
            yield by_axis(
                f"imu{index}: {sensor} residual, with 3 sigma", unit, time_s, values, bound
            )
        if (tracks := model.start.bias_tracks) is not None:
            yield by_axis(
                f"imu{index}: gyroscope bias", "rad/s", model.time_s, tracks[index, :, 3:]
            )
            yield by_axis(
                f"imu{index}: accelerometer bias", "m/s²", model.time_s, tracks[index, :, :3]
            )


def sample_intervals(streams: Streams) -> Iterator[str]:
    stamps = {f"imu{i}": imu.stamp_ns for i, imu in enumerate(streams.imus)}
    stamps |= {f"cam{i}": camera.stamp_ns for i, camera in enumerate(streams.cameras)}
    for name, stamp_ns in stamps.items():
        if len(stamp_ns) > 2:
            number, step_ms = np.arange(1.0, len(stamp_ns)), np.diff(stamp_ns) / 1e6
            chart = Chart(
                f"{name}: time since the last",
                "message",
                "ms",
                span(number, 0),
                span(np.append(step_ms, 0)),
            )
            yield chart.line(number, step_ms, AXIS_COLOURS[2]).html()


def excitation(recordings: Sequence[ImuSamples]) -> Iterator[str]:
    for samples in recordings:
        for title, unit, values in (
            ("Rate of turn", "rad/s", samples.gyro),
            ("Specific force", "m/s²", samples.accel),
        ):
            spread = "x {:.2f}, y {:.2f}, z {:.2f}".format(*values.std(axis=0))
            yield by_axis(f"{title}; standard deviation {spread}", unit, samples.time_s, values)


def time_search(searches: Sequence["LagScores"]) -> Iterator[str]:
    for scores in searches:
        best_s = scores.lag_s[np.argmax(scores.correlation)]
        origin_s = round(best_s) if abs(best_s) > 100 else 0
        lag_s = scores.lag_s - origin_s
        label = f"time offset{f' - {origin_s}' if origin_s else ''} [s]"
        for title, reach_s in (("All lags", np.inf), ("Around the best", 1.0)):
            near = np.abs(scores.lag_s - best_s) <= reach_s
            chart = Chart(title, label, "correlation of the rates", span(lag_s[near], 0), (0, 1.05))
            chart.line(np.full(2, best_s - origin_s), np.array([0, 1.05]), FAINT, dashed=True)
            yield chart.line(lag_s[near], scores.correlation[near], AXIS_COLOURS[2]).html()
