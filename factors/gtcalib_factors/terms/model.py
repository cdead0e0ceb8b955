"""The cost for one pass of the outer loop, with the IMUs integrated between the shifted stamps."""

from collections.abc import Iterable, Mapping, Set
from copy import copy
from dataclasses import replace
from functools import cached_property
from typing import Any

import gtsam
import numpy as np

from ..arrays import Bools, Floats, Ints
from ..camera.board import BoardShape
from ..camera.motion import image_motion, readout_motion
from ..camera.reprojection import VALUES
from ..camera.views import CornerWeights
from ..geometry import rotations
from ..geometry.gravity import GravityChart, SphericalGravity
from ..inertial.preintegration import Preintegration
from ..inertial.samples import ImuSamples
from ..layout import STATE, span
from ..variables.blocks import Block, Blocks, free_blocks
from ..variables.declarations import (
    BIAS,
    BLOCK_TYPES,
    BOARD_SHAPE,
    GRAVITY_ANGLES,
    GRAVITY_NORM,
    LINE_DELAY,
    T_IMU_CAM,
    TIMESHIFT,
)
from ..variables.estimate import Estimate
from ..variables.keys import Keys
from ..variables.settings import Settings
from ..workers import Workers
from .camera import CameraModel
from .imu import TIME_REACH_S, GravityBlocks, ImuModel, drift_term
from .measurements import Measurements
from .term import POSE_AND_VELOCITY, StatePart, Term, TermName, pack_states, poses_of

# The angular acceleration is taken over this time on each side of an image: half of a readout.
_DIFFERENCE_S = 0.01
_OPTIONAL_CAMERA_BLOCKS = [b for b in BLOCK_TYPES if b.owner == "cam" and b.name in VALUES._fields]

# For each term, the frames whose factors are left out.
LeftOut = Mapping[TermName, Set[int]]


def _linked(imu: ImuSamples, time_s: Floats, used_before: Bools | None) -> Bools:
    """Return whether the IMU covers the interval from each frame to the next.

    A sample stands for half a period on either side. Frames that are already in use may be twice as
    far outside, so that a frame on the edge does not come and go with each pass.
    """
    periods = 0.5 if used_before is None else np.where(used_before[:-1] & used_before[1:], 1.0, 0.5)
    return imu.covers(time_s[:-1], time_s[1:], periods * imu.period_s)


class Model:
    """One recording's variables and terms, with a state at each stamp plus cam0's time offset.

    A model that follows a `previous` one keeps its gravity chart, and leaves out the same factors.
    Without an IMU, the states are cam0's poses, and only what cameras can determine is estimated.
    """

    used: Bools  # Which frames have a state.
    imus: list[ImuModel]
    bias_parts: list[StatePart]

    def __init__(
        self,
        measurements: Measurements,
        start: Estimate,
        settings: Settings,
        keys: Keys,
        previous: "Model | None" = None,
        left_out: LeftOut | None = None,
    ) -> None:
        for name, given, needed in (
            ("T_imu_cam for each camera", start.T_imu_cam, measurements.cameras),
            ("calibration for each IMU", start.imus, measurements.imus),
            ("state for each frame", start.T_board_imu, measurements.frame_stamp_ns),
        ):
            if len(given) != len(needed):
                raise ValueError(f"the estimate needs one {name}")
        self.measurements, self.start, self.settings, self.keys = (
            measurements,
            start,
            settings,
            keys,
        )
        self.left_out: LeftOut = left_out or (previous.left_out if previous else {})
        self.lenses = start.lenses or tuple(views.lens for views in measurements.cameras)
        self.board = start.board
        if self.board is None and settings.board_shape:
            self.board = BoardShape.flat(np.vstack([v.points for v in measurements.cameras]))
        entries = {declared.field: getattr(start, declared.field) for declared in BLOCK_TYPES} | {
            "lenses": self.lenses,
            "board": [self.board],
            "gravity": [self._spherical_gravity(previous)] if start.imus else [],
        }
        self.blocks = Blocks(entries, settings, keys)
        if start.imus:
            self._link_states(previous.used if previous else None)
        else:
            self._leave_states_unlinked()
        self.cameras = [self._camera_model(index) for index in range(len(measurements.cameras))]
        drifts = [self._drift_term(index) for index in range(len(self.bias_parts))]
        terms = [*(i.term for i in self.imus), *(c.term for c in self.cameras), *drifts]
        terms += [term for source in measurements.others for term in source.terms(self)]
        self._set_terms(terms)

    def _spherical_gravity(self, previous: "Model | None") -> SphericalGravity:
        gravity = self.start.gravity
        chart = previous.gravity.chart if previous else GravityChart.around(gravity)
        norm = self.settings.gravity_norm or float(np.linalg.norm(gravity))
        return SphericalGravity(chart, chart.angles(gravity), norm)

    @cached_property
    def gravity(self) -> GravityBlocks:
        if not self.start.imus:
            raise ValueError("a problem without an IMU has no gravity")
        chart = self.blocks.entries["gravity"][0].chart
        return GravityBlocks(chart, self.blocks.get(GRAVITY_ANGLES), self.blocks.get(GRAVITY_NORM))

    def _set_terms(self, terms: Iterable[Term]) -> None:
        self.terms = {term.name: term for term in terms}
        self.free = free_blocks(block for term in self.terms.values() for block in term.blocks)

    def with_terms(self, terms: Iterable[Term]) -> "Model":
        """Return a copy with these terms added. Each replaces an existing term of its name."""
        model = copy(self)
        model._set_terms([*self.terms.values(), *terms])
        return model

    def _kept(self, name: TermName, frames: Ints) -> Bools:
        left_out = self.left_out.get(name)
        return np.isin(frames, list(left_out), invert=True) if left_out else frames >= 0

    def _leave_states_unlinked(self) -> None:
        """Without an IMU, each frame has an independent pose, and the rig has no velocity."""
        stamp_ns, cameras = self.measurements.frame_stamp_ns, self.measurements.cameras
        self.time_s = (stamp_ns - stamp_ns[0]) / 1e9
        self.used = np.isin(np.arange(len(stamp_ns)), np.hstack([own.frames for own in cameras]))
        self.rates = self._forces = at_rest = np.zeros((len(stamp_ns), 3))
        self.imus, self.bias_parts, self.state_parts = [], [], list(POSE_AND_VELOCITY)
        self.states = pack_states(self.start.T_board_imu, at_rest)

    def _link_states(self, used_before: Bools | None) -> None:
        """Put a state at each frame's shifted stamp, and integrate each IMU between them."""
        start, imu = self.start, self.measurements.imus[0]
        self.time_s = imu.seconds(self.measurements.frame_stamp_ns) + start.timeshift_s[0]
        self._links = _linked(imu, self.time_s, used_before)
        if not self._links.any():
            raise ValueError("the IMU's samples cover no two frames at this time offset")
        self.used = np.append(self._links, False) | np.append(False, self._links)
        biases: list[Floats] = []
        if self.settings.bias_model == "random-walk":
            constant = [np.tile(imu.bias, (len(self.used), 1)) for imu in start.imus]
            biases = constant if start.bias_tracks is None else list(start.bias_tracks)
        self.bias_parts = [StatePart.bias_of(index) for index in range(len(biases))]
        self.state_parts = [*POSE_AND_VELOCITY, *self.bias_parts]
        self.states = pack_states(start.T_board_imu, start.velocity, *biases)
        self.imus = [self._imu_model(index) for index in range(len(start.imus))]
        self._interpolate_motion()

    def _interpolate_motion(self) -> None:
        imu, first, delta = self.measurements.imus[0], self.start.imus[0], self.imus[0].delta
        if delta._raw is imu:  # It has corrected all the samples already.
            self._corrected = delta._imu
        else:
            self._corrected = imu if first._only_biased else first.correct(imu)
        bias = self.states[:, self.bias_parts[0].numbers] if self.bias_parts else first.bias
        rates, forces = self._corrected.interpolate(self.time_s)
        removed = 0.0 if self._corrected is imu else first.bias
        accel_bias, gyro_bias = np.hsplit(bias - removed, 2)
        # The first IMU's unbiased angular velocity and specific force at each frame.
        self.rates, self._forces = rates - gyro_bias, forces - accel_bias

    def _imu_model(self, index: int) -> ImuModel:
        imus, start = self.measurements.imus, self.start.imus[index]
        time_s, links = self.time_s, self._links
        if index:
            time_s = time_s + (imus[index].seconds(imus[0].stamp_ns[:1]) - start.time_offset_s)
            links = _linked(imus[index], time_s, None) & self.used[:-1] & self.used[1:]
            if not links.any():
                raise ValueError(f"imu{index}'s samples cover no two frames at its time offset")
        first, noise = np.flatnonzero(links), self.measurements.noises[index]
        first = first[self._kept(TermName("imu", index), first)]
        intervals, rule = (time_s[first], time_s[first + 1]), self.settings.integration
        blocks = self.blocks.free("imu", index)
        threads = self.settings.threads
        return ImuModel(
            delta=Preintegration(
                imus[index], *intervals, noise, start, rule, check=False, threads=threads
            ),
            first_frames=first,
            gravity=self.gravity,
            bias=self.bias_parts[index] if self.bias_parts else blocks.pop(BIAS),
            others=list(blocks.values()),
            outliers=(self.states, limit) if (limit := self.settings.imu_outlier_sigmas) else None,
            free_scale=self.settings.board_shape,
            index=index,
        )

    def _drift_term(self, index: int) -> Term:
        frames = np.arange(len(self.time_s) - 1)
        frames = frames[self._kept(TermName("drift", index), frames)]
        return drift_term(index, frames, self.time_s, self.measurements.noises[index])

    def images_in_use(self, camera: int) -> Bools:
        """Return which of the camera's images have a factor."""
        frames = self.measurements.cameras[camera].frames
        return self.used[frames] & self._kept(TermName("camera", camera), frames)

    def _readout_motion(self, camera: int, frames: Ints, offset_s: Floats) -> Floats:
        start = self.start
        later, earlier = (
            self._corrected.interpolate(self.time_s[frames] + side)[0]
            for side in (_DIFFERENCE_S, -_DIFFERENCE_S)
        )
        d_rates = (later - earlier) / (2 * _DIFFERENCE_S)
        acceleration = self._forces[frames] + start.gravity @ start.T_board_imu[frames, :3, :3]
        rates = self.rates[frames]
        return readout_motion(rates, offset_s, start.T_imu_cam[camera], d_rates, acceleration)

    def _camera_model(self, index: int) -> CameraModel:
        start, settings, views = self.start, self.settings, self.measurements.cameras[index]
        # A fixed block that is 0 changes nothing, and would only keep the fast kernel from running.
        nonzero = (b for b in _OPTIONAL_CAMERA_BLOCKS if self.blocks.get(b, index).value.any())
        always = [T_IMU_CAM, TIMESHIFT, *(b for b in nonzero if start.imus or b.without_imu(index))]
        blocks = {declared: self.blocks.get(declared, index) for declared in always}
        blocks |= self.blocks.free("cam", index)
        if self.board:
            blocks[BOARD_SHAPE] = self.blocks.get(BOARD_SHAPE)
        used, T_mount_cam = self.images_in_use(index), np.eye(4)
        if index and T_IMU_CAM.is_shared(settings):
            T_mount_cam = rotations.inverse(start.T_imu_cam[0]) @ start.T_imu_cam[index]
        ahead_s = start.timeshift_s[index] - blocks[TIMESHIFT].value - start.timeshift_s[0]
        frames, offset_s = views.frames[used], views.offset_s[used] + ahead_s
        if not start.imus:  # Nothing says how the rig moves, so a frame's images are simultaneous.
            motion = image_motion(
                self.rates[frames], np.full(len(frames), -blocks[TIMESHIFT].value)
            )
        elif LINE_DELAY not in blocks:
            motion = image_motion(self.rates[frames], offset_s)
        elif views.middle_row is None:
            raise ValueError("a rolling shutter needs the image's height in its CameraViews")
        else:
            motion = self._readout_motion(index, frames, offset_s)
        weights = views.weights or CornerWeights(
            settings.assumed_corner_sigma_px, settings.huber_px
        )
        return CameraModel(
            lens=self.lenses[index],
            corners=views.packed_corners,
            offsets=views._offsets,
            images=views.images[used],
            motion=motion,
            blocks=blocks,
            board=self.board,
            T_mount_cam=T_mount_cam,
            corner_sigma_px=weights.sigma_px,
            huber_px=weights.huber_px,
            pose_scale=weights.pose_scale,
            projected_rows=weights.projected_rows,
            middle_row=views.middle_row or 0.0,
            index=index,
        )

    def values(self) -> gtsam.Values:
        """Return the initial values of the calibration variables, without the states."""
        values = gtsam.Values()
        for key, block in self.free.items():
            values.insert(key, block.kind.make(block.value))
        return values

    def read(self, values: gtsam.Values) -> dict[Block, Floats]:
        return {block: block.read(values) for block in self.free.values()}

    def cost(self, states: Floats, values: gtsam.Values) -> float:
        """Return half the sum of all squared residuals, at these states and this calibration."""
        moved, terms = self.read(values), list(self.terms.values())
        residuals = Workers(self.settings.threads).map(
            lambda t: t.residuals_at(states, moved), terms
        )
        return 0.5 * sum(float(np.square(own).sum()) for own in residuals)

    def holds_at(self, values: gtsam.Values) -> bool:
        """Return whether the stamps' shift and the first-order terms remain valid at `values`."""
        reaches = [pair for term in self.terms.values() for pair in term.reach.items()]
        return all(
            (np.abs(block.kind.local(block.value, block.read(values))) < reach).all()
            for block, reach in [(self.blocks.get(TIMESHIFT), TIME_REACH_S), *reaches]
        )

    def estimate(self, values: gtsam.Values, states: Floats) -> Estimate:
        """Return the calibration in `values`, with `states` propagated to its time offset.

        A drifting bias is given by its mean, and in full in `bias_tracks`.
        """
        fields: dict[str, Any] = {
            field: tuple(entries) for field, entries in self.blocks.entries_at(values).items()
        }
        gravity = fields["gravity"] = (
            fields["gravity"][0].vector if self.imus else self.start.gravity
        )
        (fields["board"],) = fields["board"]
        tracks = [states[:, part.numbers] for part in self.bias_parts]
        if tracks:
            pairs = zip(fields["imus"], tracks, strict=True)
            fields["imus"] = tuple(imu.with_bias(track.mean(axis=0)) for imu, track in pairs)
        T, velocity = poses_of(states), states[:, span(STATE, "velocity")]
        R, t_d = T[:, :3, :3], fields["timeshift_s"][0] - self.start.timeshift_s[0]
        return replace(
            self.start,
            **fields,
            bias_tracks=np.array(tracks) if tracks else None,
            T_board_imu=rotations.transform(
                R @ rotations.exp(self.rates * t_d), T[:, :3, 3] + velocity * t_d
            ),
            velocity=velocity + (rotations.rotate(R, self._forces) + gravity) * t_d,
        )
