"""A smooth trajectory for the rig, as if it were waved by hand in front of the board."""

import numpy as np

from gtcalib_factors.arrays import Floats

from ..rig.boards import AprilGrid
from .lenses import radial_table
from .scenario import Scenario

_WAVES = 4
# Central differences of sixth order. With this step their error is about 1e-10.
_STEP_S = 5e-3
_FIRST = np.array([-1, 9, -45, 0, 45, -9, 1]) / (60 * _STEP_S)
_SECOND = np.array([2, -27, 270, -490, 270, -27, 2]) / (180 * _STEP_S**2)


def _rotation_about(axis: int, angle: Floats) -> Floats:
    T = np.tile(np.eye(4), (len(angle), 1, 1))
    i, j = (axis + 1) % 3, (axis + 2) % 3
    T[:, i, i] = T[:, j, j] = np.cos(angle)
    T[:, j, i], T[:, i, j] = np.sin(angle), -np.sin(angle)
    return T


class Motion:
    """A sum of sine waves on each axis. cam0 orbits the board's centre, and keeps it in view."""

    def __init__(self, scenario: Scenario) -> None:
        conditions, board, camera = scenario.conditions, scenario.board, scenario.cameras[0]
        random = np.random.default_rng([conditions.seed, 0])
        frequencies_hz = 0.2 + 0.25 * (np.arange(_WAVES) + random.random((6, _WAVES)))
        if conditions.period_s:  # Round to harmonics of this period, so that the motion repeats.
            frequencies_hz = (
                np.maximum(np.round(frequencies_hz * conditions.period_s), 1) / conditions.period_s
            )
        self._rates = 2 * np.pi * conditions.speed * frequencies_hz
        self._phases = random.uniform(0, 2 * np.pi, (6, _WAVES))
        low, high = board.points.min(axis=0)[:2], board.points.max(axis=0)[:2]
        # Other boards must be fully in view to be found, so the camera stays further away.
        extent = (high - low) * (1 if isinstance(board, AprilGrid) else 1.7)
        angles, radii = radial_table(camera.lens)
        half_view = min(float(np.interp(min(camera.resolution) / 2, radii, angles)), 1.2)
        self._distance = extent.max() / 2 / np.tan(0.62 * half_view)
        self._centre = np.append((low + high) / 2, 0)
        rotations = np.array([0.42, 0.42, 0.7]) * conditions.turn_scale
        translations = np.full(3, 0.25 * extent.max() * conditions.move_scale)
        shares = frequencies_hz**-0.7 / (frequencies_hz**-0.7).sum(axis=1, keepdims=True)
        self._amplitudes = 1.3 * np.append(rotations, translations)[:, None] * shares
        self._T_cam_imu = scenario.T_cam_imu[0]

    def T_board_imu(self, time_s: Floats) -> Floats:
        waves = (self._amplitudes * np.sin(self._rates * time_s[:, None, None] + self._phases)).sum(
            2
        )
        T = (
            np.diag([1.0, -1.0, -1.0, 1.0])
            @ _rotation_about(0, waves[:, 0])
            @ _rotation_about(1, waves[:, 1])
        )
        T = T @ _rotation_about(2, waves[:, 2])
        # The rotation is partly an orbit around the board, and partly on the spot.
        back = -0.75 * T[:, :3, 2] + (0, 0, 0.25)
        T[:, :3, 3] = self._centre + self._distance * back + waves[:, 3:]
        return T @ self._T_cam_imu

    def inertial_readings(
        self, time_s: Floats, gravity: Floats, at: Floats
    ) -> tuple[Floats, Floats]:
        """Return the angular velocity (n, 3) and the specific force (n, points, 3) at points `at`.

        All three are in the IMU's frame.
        """
        first, second = np.zeros((len(time_s), 3, 3)), np.zeros((len(time_s), len(at), 3))
        for k in range(7):
            T = self.T_board_imu(time_s + (k - 3) * _STEP_S)
            first += _FIRST[k] * T[:, :3, :3]
            second += _SECOND[k] * (at @ T[:, :3, :3].mT + T[:, None, :3, 3])
        R = self.T_board_imu(time_s)[:, :3, :3]
        return (R.mT @ first)[:, (2, 0, 1), (1, 2, 0)], (second - gravity) @ R
