"""Simulating the measurements of a scenario's cameras and IMUs."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from gtcalib_factors import ImuCalibration, ImuSamples
from gtcalib_factors.arrays import Floats, Ints

from ..recording.arrays import Corners, Images, Recording
from ..rig.boards import AprilGrid
from ..rig.values import Camera
from .imperfections import Warp, lens_waves
from .lenses import project, radial_table
from .motion import Motion
from .ordinary import lens_rotation
from .rendering import Renderer
from .scenario import Scenario

EPOCH_NS = 1_700_000_000 * 10**9
_IMU_LEAD_S = 0.1037  # The IMU runs a little longer than the cameras, and out of step with them.
_BLUR_POSES = 9


def _aprilgrid_points(board: AprilGrid) -> Floats:
    pitch, corners = 1 + board.tag_spacing, ((0, 0), (1, 0), (1, 1), (0, 1))
    tags = np.ndindex(board.rows, board.cols)
    return board.tag_size_m * np.array(
        [(c * pitch + dx, r * pitch + dy, 0) for r, c in tags for dx, dy in corners]
    )


class _Video(Sequence[np.ndarray]):
    """A camera's images, each rendered only when it is accessed."""

    def __init__(self, simulation: "Simulation", camera: int) -> None:
        self._simulation, self._camera = simulation, camera
        scenario, self._conditions = simulation.scenario, simulation.scenario.conditions
        style = self._conditions.tag_border_cells, self._conditions.corner_squares
        self._time_s = simulation.frame_time_s(camera)
        self._line_delay_s = scenario.shutter(camera)[3]
        self._renderer = Renderer(
            scenario.cameras[camera],
            scenario.board,
            *style,
            warp=Warp(scenario.board.points, self._conditions),
            waves=partial(lens_waves, conditions=self._conditions, camera=camera),
        )

    def __len__(self) -> int:
        return len(self._time_s)

    def __getitem__(self, frame: Any) -> Any:
        conditions = self._conditions
        count = _BLUR_POSES if conditions.exposure_s else 1
        time_s = conditions.exposure_s * ((np.arange(count) + 0.5) / count - 0.5)
        height = self._simulation.scenario.cameras[self._camera].resolution[1]
        bands = height if self._line_delay_s else 1
        time_s = (
            self._time_s[frame]
            + time_s[:, None]
            + (np.arange(bands) - (bands - 1) / 2) * self._line_delay_s
        )
        poses = self._simulation.T_cam_board(self._camera, time_s.ravel()).reshape(
            count, bands, 4, 4
        )
        seed = [conditions.seed, 3, self._camera, frame % len(self)]
        return self._renderer.render(poses, conditions.image_noise, seed)


class Simulation:
    """A scenario's measurements. Times in seconds are on the IMU's clock, from the first frame."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario, self.motion = scenario, Motion(scenario)

    def frame_time_s(self, camera: int = 0) -> Floats:
        rate_hz, _, phase_s, _ = self.scenario.shutter(camera)
        frames = max(round(self.scenario.conditions.duration_s * rate_hz), 1)
        return np.round(phase_s + np.arange(frames) / rate_hz, 9)

    def frame_stamp_ns(self, camera: int = 0) -> Ints:
        elapsed_ns = np.round(self.frame_time_s(camera) * 1e9).astype(np.int64)
        return EPOCH_NS + elapsed_ns - round(self.scenario.shutter(camera)[1] * 1e9)

    @property
    def cameras(self) -> tuple[Camera, ...]:
        """The cameras for the camchain: its intrinsics, and the `T_cn_cnm1` that suits them."""
        scenario = self.scenario
        T_cam_imu = [lens_rotation(scenario, i) @ T for i, T in enumerate(scenario.T_cam_imu)]
        return tuple(
            replace(
                camera,
                lens=scenario.stated_lenses.get(i, camera.lens),
                T_cn_cnm1=T_cam_imu[i] @ np.linalg.inv(T_cam_imu[i - 1]) if i else None,
            )
            for i, camera in enumerate(scenario.cameras)
        )

    def T_cam_board(self, camera: int, time_s: Floats) -> Floats:
        return self.scenario.T_cam_imu[camera] @ np.linalg.inv(self.motion.T_board_imu(time_s))

    def _sample_times_s(self, index: int) -> Floats:
        lead_s, imu = _IMU_LEAD_S * (1 + 0.1 * index), self.scenario.imus[index]
        return np.arange(
            -lead_s, self.scenario.conditions.duration_s + _IMU_LEAD_S, 1 / imu.update_rate
        ).round(9)

    def true_biases(self, index: int) -> Floats:
        """Return the biases (n, 6) at each of an IMU's samples, the accelerometer's first."""
        conditions, imu = self.scenario.conditions, self.scenario.imus[index]
        steps = np.random.default_rng([conditions.seed, 4, index]).standard_normal(
            (len(self._sample_times_s(index)), 6)
        )
        steps *= np.repeat([imu.accelerometer_random_walk, imu.gyroscope_random_walk], 3) / np.sqrt(
            imu.update_rate
        )
        start = np.append(conditions.accelerometer_bias, conditions.gyroscope_bias)
        own = self.scenario.imu_truths.get(index, ImuCalibration()).bias
        return start + own + conditions.bias_walk * np.cumsum(steps, axis=0)

    def _record(self, index: int) -> ImuSamples:
        """Simulate one IMU's samples with Kalibr's measurement equations."""
        conditions, imu = self.scenario.conditions, self.scenario.imus[index]
        truth = self.scenario.imu_truths.get(index, ImuCalibration())
        time_s = self._sample_times_s(index)
        C = truth.T_i_b[:3, :3]
        points = (np.vstack([np.zeros(3), truth.levers]) - truth.T_i_b[:3, 3]) @ C
        rate, forces = self.motion.inertial_readings(time_s, np.array(conditions.gravity), points)
        forces = forces @ C.T
        delayed = forces
        if delay_s := conditions.accelerometer_delay_s:
            delayed = (
                self.motion.inertial_readings(
                    time_s - delay_s, np.array(conditions.gravity), points
                )[1]
                @ C.T
            )
        accel = np.einsum("njj->nj", delayed[:, 1:]) @ truth.M_a.T
        gyro = (
            rate @ (truth.M_g @ truth.C_gyro_i @ C).T + forces[:, 0] @ (truth.A @ truth.C_gyro_i).T
        )
        gyro = gyro + conditions.gyroscope_cubic * gyro**3
        noise = np.random.default_rng([conditions.seed, 1, index]).standard_normal(
            (2, len(time_s), 3)
        )
        noise *= conditions.imu_noise_scale * np.sqrt(imu.update_rate)
        biases = self.true_biases(index)
        return ImuSamples(
            EPOCH_NS + np.round((time_s - truth.time_offset_s) * 1e9).astype(np.int64),
            gyro + biases[:, 3:] + imu.gyroscope_noise_density * noise[0],
            accel + biases[:, :3] + imu.accelerometer_noise_density * noise[1],
        )

    @cached_property
    def imus(self) -> list[ImuSamples]:
        return [self._record(index) for index in range(len(self.scenario.imus))]

    @property
    def imu(self) -> ImuSamples:
        return self.imus[0]

    def true_pixels(self, camera: int) -> Floats:
        """Return the noiseless pixels (frames, corner ids, 2). Corners out of view are NaN."""
        board, lens = self.scenario.board, self.scenario.cameras[camera].lens
        points = _aprilgrid_points(board) if isinstance(board, AprilGrid) else board.points
        points = Warp(points, self.scenario.conditions).corners(points)
        time_s, line_delay_s = self.frame_time_s(camera), self.scenario.shutter(camera)[3]
        T = self.T_cam_board(camera, time_s)
        seen = points @ T[:, :3, :3].mT + T[:, None, :3, 3]
        pixels, valid = project(lens, seen)
        if line_delay_s:
            # A corner's row decides when it is exposed, and that time decides its row. So iterate,
            # with the corner's path during the readout approximated by a quartic.
            middle = (self.scenario.cameras[camera].resolution[1] - 1) / 2
            nodes = np.linspace(-1, 1, 5)
            poses = np.array(
                [self.T_cam_board(camera, time_s + node * middle * line_delay_s) for node in nodes]
            )
            path = np.tensordot(
                np.linalg.inv(np.vander(nodes)),
                points @ poses[..., :3, :3].mT + poses[..., None, :3, 3],
                1,
            )
            for _ in range(6):
                seen = np.asarray(
                    np.polyval(path, np.clip(pixels[..., 1:] / middle - 1, -1.1, 1.1)), float
                )
                pixels, valid = project(lens, seen)
        if self.scenario.conditions.lens_wave_px:
            pixels = pixels + lens_waves(pixels, self.scenario.conditions, camera)
        limit = np.array(self.scenario.cameras[camera].resolution) - 1
        valid &= ((pixels >= 0) & (pixels <= limit)).all(axis=-1)
        valid &= seen[..., 2] > np.cos(radial_table(lens)[0][-1]) * np.linalg.norm(seen, axis=-1)
        valid &= (np.einsum("ni,ni->n", T[:, :3, 2], T[:, :3, 3]) < 0)[:, None]  # Front side only.
        return np.where(valid[..., None], pixels, np.nan)

    def corners(self, camera: int) -> Corners:
        conditions, true = self.scenario.conditions, self.true_pixels(camera)
        frame, ids = np.nonzero(~np.isnan(true[..., 0]))
        random = np.random.default_rng([conditions.seed, 2, camera])
        pixels = true[frame, ids] + conditions.corner_noise_px * random.standard_normal(
            (len(ids), 2)
        )
        wrong = np.flatnonzero(random.random(len(ids)) < conditions.outlier_share)
        jump = random.uniform(5, 50, len(wrong)) * np.exp(2j * np.pi * random.random(len(wrong)))
        pixels[wrong] += np.column_stack([jump.real, jump.imag])
        return Corners(self.frame_stamp_ns(camera)[frame], ids, pixels)

    def images(self, camera: int) -> Images:
        return Images(self.frame_stamp_ns(camera), _Video(self, camera))

    def recording(self, images: bool = False) -> Recording:
        record = self.images if images else self.corners
        return Recording(
            [record(camera) for camera in range(len(self.cameras))], self.imu, self.imus[1:]
        )
