"""The cost for one pass of the outer loop: the IMU integrated between the shifted stamps."""

import gtsam
import numpy as np

from . import rotations
from .arrays import Bools, Floats
from .blocks import BIAS, POSE, SCALAR, Block, free_blocks, vector
from .gravity import GravityChart
from .imu import ImuSamples
from .inputs import Estimate, Keys, Measurements, Settings
from .kernels import inertial
from .preintegration import integrate
from .terms import camera_term, imu_term, pack_states

# Below these, the first-order models of the factors are exact for every purpose.
_STILL_S, _STILL_RAD = 1e-5, 1e-4


def _linked(imu: ImuSamples, time_s: Floats, used_before: Bools | None) -> Bools:
    """Whether the IMU covers the interval from each frame to the next.

    A sample stands for half a period on either side. A frame in use may stray twice as far, so
    that one on the edge does not come and go with each pass.
    """
    margin = imu.period_s * (0.5 if used_before is None else np.where(used_before, 1.0, 0.5))
    covered = (time_s >= -margin) & (time_s <= imu.time_s[-1] + margin)
    return covered[:-1] & covered[1:]


class Model:
    """Blocks and terms, with the states standing at the stamps plus `estimate.timeshift_s`."""

    def __init__(
        self,
        measurements: Measurements,
        estimate: Estimate,
        settings: Settings,
        keys: Keys,
        previous: "Model | None" = None,
    ) -> None:
        self.measurements, self.start = measurements, estimate
        imu, cameras = measurements.imu, measurements.cameras
        if len(estimate.T_imu_cam) != len(cameras):
            raise ValueError("the estimate needs one T_imu_cam for each camera")
        if len(estimate.T_board_imu) != len(measurements.frame_stamp_ns):
            raise ValueError("the estimate needs one state for each frame")
        self.chart: GravityChart = (
            previous.chart if previous else GravityChart.around(estimate.gravity)
        )
        self.states = pack_states(estimate.T_board_imu, estimate.velocity)
        self._make_blocks(estimate, settings, keys)

        time_s = imu.seconds(measurements.frame_stamp_ns) + estimate.timeshift_s
        linked = _linked(imu, time_s, previous.used if previous else None)
        if not linked.any():
            raise ValueError("the IMU's samples cover no two frames at this time offset")
        self.used: Bools = np.append(linked, False) | np.append(False, linked)
        gyro, accel = imu.interpolate(time_s)
        self._rates = gyro - estimate.gyroscope_bias
        self._forces = accel - estimate.accelerometer_bias

        first, bias = np.flatnonzero(linked), self._bias.value
        self.intervals = integrate(
            imu, time_s[first], time_s[first + 1], measurements.noise, bias, settings.integration
        )
        self.imu_term = imu_term(
            self.intervals, bias, first, self.chart, self._bias, self._angles, self._norm
        )
        self.terms = [self.imu_term]
        for views, (mount, T_mount_cam) in zip(cameras, self._mounts, strict=True):
            images = views._images[self.used[views.frames]]
            term = camera_term(
                views.lens,
                views._corners,
                images,
                self._rates[images[:, 0]],
                mount,
                self._timeshift,
                T_mount_cam=T_mount_cam,
                shifted_by_s=estimate.timeshift_s,
                corner_sigma_px=settings.corner_sigma_px,
                huber_px=settings.huber_px,
            )
            self.terms.append(term)
        self.free = free_blocks([block for term in self.terms for block in term.blocks])

    def _make_blocks(self, estimate: Estimate, settings: Settings, keys: Keys) -> None:
        bias = np.append(estimate.accelerometer_bias, estimate.gyroscope_bias)
        self._bias = Block(BIAS, keys.bias, bias)
        self._angles = Block(vector(2), keys.gravity_angles, self.chart.angles(estimate.gravity))
        self._norm = Block(
            SCALAR,
            keys.gravity_norm if settings.gravity_norm is None else None,
            np.array(settings.gravity_norm or np.linalg.norm(estimate.gravity)),
        )
        self._timeshift = Block(
            SCALAR,
            keys.timeshift if settings.estimate_timeshift else None,
            np.array(estimate.timeshift_s),
        )
        self._mounts: list[tuple[Block, Floats]] = []
        for index, T_imu_cam in enumerate(estimate.T_imu_cam):
            if index and settings.fix_camera_chain:
                T_cam0_cam = rotations.inverse(estimate.T_imu_cam[0]) @ T_imu_cam
                self._mounts.append((self._mounts[0][0], T_cam0_cam))
            else:
                self._mounts.append((Block(POSE, keys.T_imu_cam(index), T_imu_cam), np.eye(4)))

    def values(self) -> gtsam.Values:
        """The calibration variables, without the states."""
        values = gtsam.Values()
        for key, block in self.free.items():
            values.insert(key, block.kind.make(block.value))
        return values

    def read(self, values: gtsam.Values) -> dict[Block, Floats]:
        return {block: block.read(values) for block in self.free.values()}

    def holds_at(self, values: gtsam.Values) -> bool:
        """Whether the time offset and the gyroscope's bias are still where it was integrated."""
        t_d = self._timeshift.read(values) - self._timeshift.value
        drift = (self._bias.read(values) - self._bias.value)[3:]
        turn = np.linalg.norm(drift) * self.intervals[:, inertial.DT].max()
        return bool(abs(t_d[0]) < _STILL_S and turn < _STILL_RAD)

    def estimate(self, values: gtsam.Values, states: Floats) -> Estimate:
        """The calibration in `values`, with `states` carried along to its time offset."""
        timeshift_s, bias = float(self._timeshift.read(values)[0]), self._bias.read(values)
        gravity = self.chart.gravity(self._angles.read(values), self._norm.read(values)[0])
        t_d = timeshift_s - self._timeshift.value[0]
        T, velocity = states[:, :16].reshape(-1, 4, 4), states[:, 16:]
        R = T[:, :3, :3]
        return Estimate(
            T_imu_cam=np.array([mount.read(values).reshape(4, 4) @ T for mount, T in self._mounts]),
            timeshift_s=timeshift_s,
            accelerometer_bias=bias[:3],
            gyroscope_bias=bias[3:],
            gravity=gravity,
            T_board_imu=rotations.transform(
                R @ rotations.exp(self._rates * t_d), T[:, :3, 3] + velocity * t_d
            ),
            velocity=velocity + (rotations.rotate(R, self._forces) + gravity) * t_d,
        )
