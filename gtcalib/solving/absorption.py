"""From the rig as it was estimated to the rig as a user's program sees it.

That program keeps its own intrinsics and reads raw IMU samples, unless the user asked for new ones.
An error in either contains a small rotation, which the exported extrinsics must absorb.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import gtsam
import numpy as np

from gtcalib_factors import Estimate, ImuCalibration, ImuSamples, Keys, Lens, geometry
from gtcalib_factors.arrays import Floats
from gtcalib_factors.camera import LensRotation
from gtcalib_factors.inertial import INTRINSICS, lower
from gtcalib_factors.layout import span

_NUDGE = 1e-7  # For the derivative of a rotation that is nearly linear in the IMU's intrinsics.


def _gyroscope_rotation(imu: ImuCalibration) -> Floats:
    """Return the rotation from the estimated IMU frame to the nearest fit of the raw gyroscope."""
    return geometry.nearest_rotation(imu.M_g @ imu.C_gyro_i)


def _d_gyroscope_rotation(imu: ImuCalibration) -> Floats:
    """Return the Jacobian of that rotation's right tangent by the IMU's intrinsics."""
    nudged, back = imu.intrinsics + _NUDGE * np.eye(INTRINSICS.size), _gyroscope_rotation(imu).T
    axes = lower(nudged[:, span(INTRINSICS, "M_g")])
    axes = axes @ geometry.exp(nudged[:, span(INTRINSICS, "C_gyro_i")])
    return geometry.log(back @ geometry.nearest_rotation(axes)).T / _NUDGE


def mean_g_sensitivity(imu: ImuCalibration, samples: ImuSamples) -> tuple[Floats, Floats]:
    """Return what the gyroscope reads of the mean specific force, and its Jacobian.

    To a program that reads raw samples, that is part of the gyroscope's bias. The Jacobian is by
    the IMU's intrinsics.
    """
    reading = samples.accel[samples.usable if samples.usable is not None else ...].mean(axis=0)
    force = imu.C_gyro_i @ np.linalg.solve(imu.M_a, reading - imu.accelerometer_bias)
    jacobian = np.zeros((3, INTRINSICS.size))
    jacobian[:, span(INTRINSICS, "A")] = np.kron(np.eye(3), force)
    return imu.A @ force, jacobian


def with_gyroscope_offset(estimate: Estimate, index: int, offset: Floats) -> Estimate:
    imus, tracks = list(estimate.imus), estimate.bias_tracks
    imus[index] = replace(imus[index], gyroscope_bias=imus[index].gyroscope_bias + offset)
    if tracks is not None:
        tracks = tracks.copy()
        tracks[index, :, -len(offset) :] += offset
    return replace(estimate, imus=tuple(imus), bias_tracks=tracks)


def _left_rotation_map(T: Floats) -> Floats:
    """Map a small rotation applied after T to T's rotation error and translation error."""
    return np.vstack([np.eye(3), -geometry.skew(T[:3, 3])])


def _right_rotation_map(T: Floats) -> Floats:
    """Map a small rotation of the frame that T starts from to the same two errors."""
    return np.vstack([-T[:3, :3], np.zeros((3, 3))])


@dataclass(frozen=True, eq=False)
class Absorption:
    """Lists the cameras whose given intrinsics are kept, and the IMUs whose samples stay raw."""

    lenses: Mapping[int, LensRotation] = field(default_factory=dict)
    raw_imus: Sequence[int] = ()

    def _camera_rotation(self, camera: int, lens: Lens) -> Floats:
        R = self.lenses[camera].rotation(lens) if camera in self.lenses else np.eye(3)
        return geometry.transform(R, 0.0)

    def _imu_rotation(self, index: int, imu: ImuCalibration) -> Floats:
        R = _gyroscope_rotation(imu) if index in self.raw_imus else np.eye(3)
        return geometry.transform(R, 0.0)

    def exported(self, estimate: Estimate) -> Estimate:
        """Rotate the extrinsics and the trajectory, and remove the raw IMUs' intrinsics."""
        if not (self.lenses or self.raw_imus):
            return estimate
        back, imus = self._imu_rotation(0, estimate.imus[0]).T, []
        for index, imu in enumerate(estimate.imus):
            T_i_b = self._imu_rotation(index, imu) @ imu.T_i_b @ back if index else imu.T_i_b
            own = ImuCalibration(time_offset_s=imu.time_offset_s).with_bias(imu.bias)
            own = own if index in self.raw_imus else replace(imu, accelerometer_delay_s=0.0)
            imus.append(replace(own, T_i_b=T_i_b))
        rotated = np.array([self._camera_rotation(*pair) for pair in enumerate(estimate.lenses)])
        return replace(
            estimate,
            T_imu_cam=geometry.inverse(rotated @ geometry.inverse(estimate.T_imu_cam) @ back),
            T_board_imu=estimate.T_board_imu @ back,
            imus=tuple(imus),
        )

    def exported_at(
        self, camera: int, T_cam_imu: Floats, start: Estimate, keys: Keys, values: gtsam.Values
    ) -> Floats:
        """Return one camera's exported T_cam_imu, with the intrinsics taken from `values`."""
        if camera in self.lenses:
            lens = start.lenses[camera].with_parameters(values.atVector(keys.lens(camera)))
            T_cam_imu = self._camera_rotation(camera, lens) @ T_cam_imu
        if 0 in self.raw_imus:
            imu = start.imus[0].with_intrinsics(values.atVector(keys.imu_intrinsics(0)))
            T_cam_imu = T_cam_imu @ self._imu_rotation(0, imu).T
        return T_cam_imu

    def jacobians(self, camera: int, estimate: Estimate, keys: Keys) -> dict[int, Floats]:
        """Return the Jacobians of an exported T_cam_imu's errors by the absorbed variables."""
        T_cam_imu, jacobians = geometry.inverse(estimate.T_imu_cam[camera]), {}
        if camera in self.lenses:
            by_lens = self.lenses[camera].jacobian(estimate.lenses[camera])
            jacobians[keys.lens(camera)] = _left_rotation_map(T_cam_imu) @ by_lens
        if 0 in self.raw_imus:
            by_intrinsics = _d_gyroscope_rotation(estimate.imus[0])
            jacobians[keys.imu_intrinsics(0)] = _right_rotation_map(T_cam_imu) @ by_intrinsics
        return jacobians

    def imu_jacobians(self, index: int, estimate: Estimate, keys: Keys) -> dict[int, Floats]:
        """Return the Jacobians of a further IMU's exported T_i_b by the absorbed variables."""
        T_i_b, sides = (
            estimate.imus[index].T_i_b,
            {0: _right_rotation_map, index: _left_rotation_map},
        )
        return {
            keys.imu_intrinsics(imu): side(T_i_b) @ _d_gyroscope_rotation(estimate.imus[imu])
            for imu, side in sides.items()
            if index and imu in self.raw_imus
        }
