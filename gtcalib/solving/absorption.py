"""From the rig as it was estimated to the rig as a user's program sees it.

That program keeps its own lenses and takes the IMU's samples as they are, unless the user asked for
new ones. So the turn that is hidden in a lens's error, or in a gyroscope's, goes into the mounting.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import gtsam
import numpy as np

from gtcalib_factors import Estimate, ImuCalibration, ImuSamples, Keys, Lens, geometry
from gtcalib_factors.analysis import Linearization
from gtcalib_factors.arrays import Floats
from gtcalib_factors.camera import LensRotation
from gtcalib_factors.graph import set_jacobians
from gtcalib_factors.inertial import INTRINSICS, lower
from gtcalib_factors.layout import span

from ..rig.prior import CameraPrior
from ..uncertainty import propagation as uncertainty

_NUDGE = 1e-7  # For the slope of a rotation that is all but linear in the IMU's intrinsics.


def gyroscope_turn(imu: ImuCalibration) -> Floats:
    """From the IMU's frame as it was estimated to the one nearest the raw gyroscope's axes."""
    return geometry.nearest_rotation(imu.M_g @ imu.C_gyro_i)


def _d_gyroscope_turn(imu: ImuCalibration) -> Floats:
    """Of its right tangent, by the intrinsics."""
    nudged, back = imu.intrinsics + _NUDGE * np.eye(INTRINSICS.size), gyroscope_turn(imu).T
    axes = lower(nudged[:, span(INTRINSICS, "M_g")])
    axes = axes @ geometry.exp(nudged[:, span(INTRINSICS, "C_gyro_i")])
    return geometry.log(back @ geometry.nearest_rotation(axes)).T / _NUDGE


def mean_leak(imu: ImuCalibration, samples: ImuSamples) -> tuple[Floats, Floats]:
    """What the gyroscope reads of the mean specific force, and its slope by the intrinsics.

    A program that takes the samples as they are finds that in the gyroscope's bias.
    """
    reading = samples.accel[samples.usable if samples.usable is not None else ...].mean(axis=0)
    force = imu.C_gyro_i @ np.linalg.solve(imu.M_a, reading - imu.accelerometer_bias)
    slope = np.zeros((3, INTRINSICS.size))
    slope[:, span(INTRINSICS, "A")] = np.kron(np.eye(3), force)
    return imu.A @ force, slope


def with_gyroscope_offset(estimate: Estimate, index: int, offset: Floats) -> Estimate:
    imus, tracks = list(estimate.imus), estimate.bias_tracks
    imus[index] = replace(imus[index], gyroscope_bias=imus[index].gyroscope_bias + offset)
    if tracks is not None:
        tracks = tracks.copy()
        tracks[index, :, -len(offset) :] += offset
    return replace(estimate, imus=tuple(imus), bias_tracks=tracks)


def _turned(turn: Floats) -> Floats:
    return geometry.transform(turn, 0.0)


def _left_turn_map(T: Floats) -> Floats:
    """From a small turn after T to T's rotation error and translation error."""
    return np.vstack([np.eye(3), -geometry.skew(T[:3, 3])])


def _right_turn_map(T: Floats) -> Floats:
    """The same, for a turn of the frame that T starts from."""
    return np.vstack([-T[:3, :3], np.zeros((3, 3))])


@dataclass(frozen=True, eq=False)
class Absorption:
    """The cameras whose given lens is kept, and the IMUs whose samples stay raw."""

    lenses: Mapping[int, LensRotation] = field(default_factory=dict)
    raw_imus: Sequence[int] = ()

    def _camera_turn(self, camera: int, lens: Lens) -> Floats:
        return _turned(self.lenses[camera].turn(lens) if camera in self.lenses else np.eye(3))

    def _imu_turn(self, index: int, imu: ImuCalibration) -> Floats:
        return _turned(gyroscope_turn(imu) if index in self.raw_imus else np.eye(3))

    def mountings(self, estimate: Estimate) -> Floats:
        """Each camera's T_cam_imu."""
        T_cam_imu = geometry.inverse(estimate.T_imu_cam) @ self._imu_turn(0, estimate.imus[0]).T
        for camera in self.lenses:
            T_cam_imu[camera] = (
                self._camera_turn(camera, estimate.lenses[camera]) @ T_cam_imu[camera]
            )
        return T_cam_imu

    def folded(self, estimate: Estimate) -> Estimate:
        """With the mountings and the trajectory turned, and the raw IMUs without intrinsics."""
        if not (self.lenses or self.raw_imus):
            return estimate
        back, imus = self._imu_turn(0, estimate.imus[0]).T, []
        for index, imu in enumerate(estimate.imus):
            T_i_b = self._imu_turn(index, imu) @ imu.T_i_b @ back if index else imu.T_i_b
            own = ImuCalibration(time_offset_s=imu.time_offset_s).with_bias(imu.bias)
            own = own if index in self.raw_imus else replace(imu, accelerometer_delay_s=0.0)
            imus.append(replace(own, T_i_b=T_i_b))
        return replace(
            estimate,
            T_imu_cam=geometry.inverse(self.mountings(estimate)),
            T_board_imu=estimate.T_board_imu @ back,
            imus=tuple(imus),
        )

    def _slopes(
        self, camera: int, T_cam_imu: Floats, lens: Lens, imu: ImuCalibration, keys: Keys
    ) -> dict[int, Floats]:
        """Of the errors of a folded T_cam_imu by the flaws' variables, for turns that are small."""
        slopes = {}
        if camera in self.lenses:
            slopes[keys.lens(camera)] = _left_turn_map(T_cam_imu) @ self.lenses[camera].slope(lens)
        if 0 in self.raw_imus:
            slopes[keys.imu_intrinsics(0)] = _right_turn_map(T_cam_imu) @ _d_gyroscope_turn(imu)
        return slopes

    def camera_map(self, linear: Linearization, camera: int) -> Floats:
        """As `uncertainty.camera_map`, for the folded mounting."""
        model, mapping = linear.models[0], uncertainty.camera_map(linear, camera)
        T_cam_imu = geometry.inverse(model.start.T_imu_cam[camera])
        sources = model.lenses[camera], model.start.imus[0], model.keys
        for key, slope in self._slopes(camera, T_cam_imu, *sources).items():
            mapping[: len(slope), linear.places[key]] += slope
        return mapping

    def imu_map(self, linear: Linearization, index: int) -> Floats:
        """The same for a further IMU's T_i_b and time offset."""
        model, mapping = linear.models[0], uncertainty.imu_map(linear, index)
        T_i_b = model.start.imus[index].T_i_b
        for imu, turn_map in ((0, _right_turn_map), (index, _left_turn_map)) if index else ():
            if imu in self.raw_imus:
                slope = turn_map(T_i_b) @ _d_gyroscope_turn(model.start.imus[imu])
                mapping[: len(slope), linear.places[model.keys.imu_intrinsics(imu)]] += slope
        return mapping

    def prior_factor(
        self, camera: int, prior: CameraPrior, start: Estimate, mount: int, keys: Keys
    ) -> gtsam.CustomFactor:
        """A user's prior is on the folded T_cam_imu. The camera's variable is that of `mount`."""
        T_cam_mount = geometry.inverse(start.T_imu_cam[camera]) @ start.T_imu_cam[mount]
        weights = 1 / np.append(np.radians(prior.rotation_deg), prior.translation_m)
        lens, imu = start.lenses[camera], start.imus[0]
        T = geometry.inverse(start.T_imu_cam[camera])
        by_mount = uncertainty.inverse_pose_map(T) @ gtsam.Pose3(T_cam_mount).AdjointMap()
        slopes = {keys.T_imu_cam(mount): by_mount} | self._slopes(camera, T, lens, imu, keys)

        def error(_: gtsam.CustomFactor, values: gtsam.Values, jacobians: Any) -> Floats:
            T = T_cam_mount @ values.atPose3(keys.T_imu_cam(mount)).inverse().matrix()
            if camera in self.lenses:
                moved = lens.with_parameters(values.atVector(keys.lens(camera)))
                T = self._camera_turn(camera, moved) @ T
            if 0 in self.raw_imus:
                T = (
                    T
                    @ self._imu_turn(
                        0, imu.with_intrinsics(values.atVector(keys.imu_intrinsics(0)))
                    ).T
                )
            if jacobians is not None:
                set_jacobians(jacobians, [weights[:, None] * slope for slope in slopes.values()])
            turn = geometry.log(T[:3, :3] @ prior.T_cam_imu[:3, :3].T)
            return weights * np.append(turn, (T - prior.T_cam_imu)[:3, 3])

        return gtsam.CustomFactor(gtsam.noiseModel.Unit.Create(len(weights)), list(slopes), error)
