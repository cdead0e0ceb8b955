"""What the sensors record in a scenario."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from gtcalib_factors import ImuSamples
from gtcalib_factors.arrays import Floats, Ints

from ..recording.arrays import Corners, Images, Recording
from ..rig.values import Camera
from .lenses import project, radial_table
from .motion import Motion
from .rendering import Renderer
from .scenario import Scenario

EPOCH_NS = 1_700_000_000 * 10**9
_IMU_LEAD_S = 0.1037  # The IMU runs a little longer than the cameras, and out of step with them.
_BLUR_POSES = 9


class _Video(Sequence[np.ndarray]):
    """Renders an image when it is asked for."""

    def __init__(self, simulation: "Simulation", camera: int) -> None:
        self._simulation, self._camera = simulation, camera
        scenario, self._conditions = simulation.scenario, simulation.scenario.conditions
        style = self._conditions.tag_border_cells, self._conditions.corner_squares
        self._renderer = Renderer(scenario.cameras[camera], scenario.board, *style)

    def __len__(self) -> int:
        return len(self._simulation.frame_time_s)

    def __getitem__(self, frame: Any) -> Any:
        conditions = self._conditions
        count = _BLUR_POSES if conditions.exposure_s else 1
        time_s = conditions.exposure_s * ((np.arange(count) + 0.5) / count - 0.5)
        poses = self._simulation.T_cam_board(
            self._camera, self._simulation.frame_time_s[frame] + time_s
        )
        seed = [conditions.seed, 3, self._camera, frame % len(self)]
        return self._renderer.render(poses, conditions.image_noise, seed)


class Simulation:
    """Times in seconds are the IMU's, and start at the first frame."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario, self.motion = scenario, Motion(scenario)
        conditions = scenario.conditions
        frames = max(round(conditions.duration_s * conditions.camera_rate_hz), 1)
        elapsed_ns = np.round(np.arange(frames) * 1e9 / conditions.camera_rate_hz).astype(np.int64)
        self.frame_time_s: Floats = elapsed_ns / 1e9
        self.frame_stamp_ns: Ints = (
            EPOCH_NS + elapsed_ns - round(conditions.timeshift_cam_imu * 1e9)
        )

    @property
    def cameras(self) -> tuple[Camera, ...]:
        """With the true camera chain, as a calibration of the cameras alone would give it."""
        cameras, mounting = self.scenario.cameras, self.scenario.T_cam_imu
        return tuple(
            replace(camera, T_cn_cnm1=mounting[i] @ np.linalg.inv(mounting[i - 1]) if i else None)
            for i, camera in enumerate(cameras)
        )

    def T_cam_board(self, camera: int, time_s: Floats) -> Floats:
        return self.scenario.T_cam_imu[camera] @ np.linalg.inv(self.motion.T_board_imu(time_s))

    @cached_property
    def imu(self) -> ImuSamples:
        conditions, imu = self.scenario.conditions, self.scenario.imu
        time_s = np.arange(-_IMU_LEAD_S, conditions.duration_s + _IMU_LEAD_S, 1 / imu.update_rate)
        elapsed_ns = np.round(time_s * 1e9).astype(np.int64)
        gyro, accel = self.motion.felt(elapsed_ns / 1e9, np.array(conditions.gravity))
        noise = np.random.default_rng([conditions.seed, 1]).standard_normal((2, len(time_s), 3))
        noise *= conditions.imu_noise_scale * np.sqrt(imu.update_rate)
        return ImuSamples(
            EPOCH_NS + elapsed_ns,
            gyro + conditions.gyroscope_bias + imu.gyroscope_noise_density * noise[0],
            accel + conditions.accelerometer_bias + imu.accelerometer_noise_density * noise[1],
        )

    def true_pixels(self, camera: int) -> Floats:
        """(frames, corner ids, 2), with NaN where a corner is out of view."""
        board, lens = self.scenario.board, self.scenario.cameras[camera].lens
        pitch = 1 + board.tag_spacing
        points = board.tag_size_m * np.array(
            [
                (col * pitch + dx, row * pitch + dy, 0)
                for row in range(board.rows)
                for col in range(board.cols)
                for dx, dy in ((0, 0), (1, 0), (1, 1), (0, 1))
            ]
        )
        T = self.T_cam_board(camera, self.frame_time_s)
        seen = points @ T[:, :3, :3].mT + T[:, None, :3, 3]
        pixels, valid = project(lens, seen)
        limit = np.array(self.scenario.cameras[camera].resolution) - 1
        valid &= ((pixels >= 0) & (pixels <= limit)).all(axis=-1)
        valid &= seen[..., 2] > np.cos(radial_table(lens)[0][-1]) * np.linalg.norm(seen, axis=-1)
        valid &= (np.einsum("ni,ni->n", T[:, :3, 2], T[:, :3, 3]) < 0)[:, None]  # From the front.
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
        return Corners(self.frame_stamp_ns[frame], ids, pixels)

    def images(self, camera: int) -> Images:
        return Images(self.frame_stamp_ns, _Video(self, camera))

    def recording(self, images: bool = False) -> Recording:
        record = self.images if images else self.corners
        return Recording([record(camera) for camera in range(len(self.cameras))], self.imu)
