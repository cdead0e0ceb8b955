"""The cost for one pass of the outer loop: the IMUs integrated between the shifted stamps."""

from dataclasses import dataclass, replace

import gtsam
import numpy as np

from ..arrays import Bools, Floats
from ..geometry import rotations
from ..geometry.gravity import GravityChart
from ..inertial.preintegration import Preintegration
from ..inertial.samples import ImuSamples
from .blocks import POSE, SCALAR, Block, free_blocks, vector
from .camera_terms import CameraBlocks, CameraModel, image_motion
from .imu_terms import GravityBlocks, ImuBlocks, drift_term, imu_term
from .inputs import Estimate, Keys, Measurements, Settings
from .terms import StatePart, Term, pack_states

# Below these, the first-order models of the factors are exact for every purpose.
_STILL_S, _STILL_RAD, _STILL_CALIBRATION = 1e-5, 1e-4, 1e-3
_SLOPE_WINDOW_S = 0.01  # Either side of an image: about half of a rolling shutter's readout.


def _linked(imu: ImuSamples, time_s: Floats, used_before: Bools | None) -> Bools:
    """Whether the IMU covers the interval from each frame to the next.

    A sample stands for half a period on either side. Frames in use may stray twice as far, so
    that one on the edge does not come and go with each pass.
    """
    periods = 0.5 if used_before is None else np.where(used_before[:-1] & used_before[1:], 1.0, 0.5)
    return imu.covers(time_s[:-1], time_s[1:], periods * imu.period_s)


@dataclass(frozen=True, eq=False)
class ImuModel:
    blocks: ImuBlocks
    delta: Preintegration
    term: Term


class Model:
    """Blocks and terms, with the states standing at the stamps plus cam0's time offset."""

    def __init__(
        self,
        measurements: Measurements,
        start: Estimate,
        settings: Settings,
        keys: Keys,
        previous: "Model | None" = None,
    ) -> None:
        for name, given, needed in (
            ("T_imu_cam for each camera", start.T_imu_cam, measurements.cameras),
            ("calibration for each IMU", start.imus, measurements.imus),
            ("state for each frame", start.T_board_imu, measurements.frame_stamp_ns),
        ):
            if len(given) != len(needed):
                raise ValueError(f"the estimate needs one {name}")
        self.measurements = measurements
        self.start = start
        self.settings = settings
        self.keys = keys
        self.lenses = start.lenses or tuple(views.lens for views in measurements.cameras)
        chart = previous.gravity.chart if previous else GravityChart.around(start.gravity)
        norm_key = keys.gravity_norm if settings.gravity_norm is None else None
        self.gravity: GravityBlocks = GravityBlocks(
            chart,
            Block(vector(2), keys.gravity_angles, chart.angles(start.gravity)),
            Block(
                SCALAR, norm_key, np.array(settings.gravity_norm or np.linalg.norm(start.gravity))
            ),
        )
        self._make_states(previous.used if previous else None)
        self.imus = [self._imu_model(index) for index in range(len(start.imus))]
        self.cameras: list[CameraModel] = []
        for index in range(len(measurements.cameras)):
            self.cameras.append(self._camera_model(index))
        self.terms = [imu.term for imu in self.imus] + [camera.term for camera in self.cameras]
        for part, noise in zip(self._bias_parts, measurements.noises, strict=False):
            self.terms.append(drift_term(part, self.time_s, noise))

    @property
    def free(self) -> dict[int, Block]:
        return free_blocks([block for term in self.terms for block in term.blocks])

    def _make_states(self, used_before: Bools | None) -> None:
        start, imu = self.start, self.measurements.imus[0]
        self.time_s = imu.seconds(self.measurements.frame_stamp_ns) + start.timeshift_s[0]
        self._links = _linked(imu, self.time_s, used_before)
        if not self._links.any():
            raise ValueError("the IMU's samples cover no two frames at this time offset")
        self.used: Bools = np.append(self._links, False) | np.append(False, self._links)
        biases: list[Floats] = []
        if self.settings.bias_model == "random-walk":
            constant = [np.tile(imu.bias, (len(self.used), 1)) for imu in start.imus]
            biases = constant if start.bias_tracks is None else list(start.bias_tracks)
        self._bias_parts = [StatePart(2 + index) for index in range(len(biases))]
        self.state_parts = [StatePart(0), StatePart(1), *self._bias_parts]
        self.states = pack_states(start.T_board_imu, start.velocity, *biases)

        first = start.imus[0]
        self._felt = imu if first._only_biased else first.correct(imu)
        rates, forces = self._felt.interpolate(self.time_s)
        bias = np.atleast_2d(biases[0] if biases else first.bias) - first.bias * (
            self._felt is not imu
        )
        self._rates, self._forces = rates - bias[:, 3:], forces - bias[:, :3]

    def _imu_model(self, index: int) -> ImuModel:
        imus, start, keys = self.measurements.imus, self.start.imus[index], self.keys
        kind = self.settings.imu_models[min(index, len(self.settings.imu_models) - 1)]
        blocks = ImuBlocks(
            start,
            self._bias_parts[index] if self._bias_parts else keys.bias(index),
            keys.imu_intrinsics(index) if kind != "calibrated" else None,
            keys.imu_levers(index) if kind.endswith("size-effect") else None,
            keys.T_b_i(index) if index else None,
            keys.imu_time_offset(index) if index else None,
        )
        time_s, links = self.time_s, self._links
        if index:
            time_s = time_s + (imus[index].seconds(imus[0].stamp_ns[:1]) - start.time_offset_s)
            links = _linked(imus[index], time_s, None) & self.used[:-1] & self.used[1:]
            if not links.any():
                raise ValueError(f"imu{index}'s samples cover no two frames at its time offset")
        first, noise = np.flatnonzero(links), self.measurements.noises[index]
        delta = Preintegration(
            imus[index], time_s[first], time_s[first + 1], noise, start, self.settings.integration
        )
        return ImuModel(blocks, delta, imu_term(delta, first, self.gravity, blocks))

    def _camera_blocks(self, index: int) -> CameraBlocks:
        start, settings, keys = self.start, self.settings, self.keys
        mount, T_mount_cam = Block(POSE, keys.T_imu_cam(index), start.T_imu_cam[index]), np.eye(4)
        if index and settings.fix_camera_chain:
            mount = self.cameras[0].blocks.T_imu_mount
            T_mount_cam = rotations.inverse(start.T_imu_cam[0]) @ start.T_imu_cam[index]
        key = keys.timeshift(index) if settings.estimate_timeshift else None
        timeshift = Block(SCALAR, key, start.timeshift_s[index])
        if index and not settings.per_camera_timeshift:
            timeshift = self.cameras[0].blocks.timeshift
        line_delay = lens = None
        if settings.rolling_shutter or start.line_delay_s[index]:
            key = keys.line_delay(index) if settings.rolling_shutter else None
            line_delay = Block(SCALAR, key, start.line_delay_s[index])
        if settings.refine_intrinsics:
            parameters = self.lenses[index].parameters
            lens = Block(vector(len(parameters)), keys.lens(index), parameters)
        return CameraBlocks(mount, T_mount_cam, timeshift, line_delay, lens)

    def _camera_model(self, index: int) -> CameraModel:
        start = self.start
        views = self.measurements.cameras[index]
        blocks = self._camera_blocks(index)
        used = self.used[views.frames]
        images, frames = views.images[used], views.frames[used]
        ahead_s = start.timeshift_s[index] - blocks.timeshift.value - start.timeshift_s[0]
        offset_s, rates = views.offset_s[used] + ahead_s, self._rates[frames]
        if blocks.line_delay:
            if views.middle_row is None:
                raise ValueError("a rolling shutter needs the image's height in its CameraViews")
            later, earlier = (
                self._felt.interpolate(self.time_s[frames] + side)[0]
                for side in (_SLOPE_WINDOW_S, -_SLOPE_WINDOW_S)
            )
            slope = (later - earlier) / (2 * _SLOPE_WINDOW_S)
            acceleration = self._forces[frames] + start.gravity @ start.T_board_imu[frames, :3, :3]
            motion = image_motion(rates, offset_s, start.T_imu_cam[index], slope, acceleration)
        else:
            motion = image_motion(rates, offset_s)
        noise = self.settings.corner_sigma_px, self.settings.huber_px
        return CameraModel(
            self.lenses[index],
            views.packed_corners,
            images,
            motion,
            blocks,
            *noise,
            views.middle_row or 0.0,
        )

    def values(self) -> gtsam.Values:
        """The calibration variables, without the states."""
        values = gtsam.Values()
        for key, block in self.free.items():
            values.insert(key, block.kind.make(block.value))
        return values

    def read(self, values: gtsam.Values) -> dict[Block, Floats]:
        return {block: block.read(values) for block in self.free.values()}

    def holds_at(self, values: gtsam.Values) -> bool:
        """Whether what the IMUs were integrated at is still where it was."""

        def moved(block: Block | None, first: int = 0) -> float:
            return (
                np.abs(block.kind.local(block.value, block.read(values))[first:]).max()
                if block
                else 0
            )

        shares = [moved(self.cameras[0].blocks.timeshift) / _STILL_S]
        for imu in self.imus:
            shares += [moved(block) / _STILL_CALIBRATION for block in imu.blocks.others]
            shares.append(moved(imu.blocks.time_offset) / _STILL_S)
            if isinstance(imu.blocks.bias, Block):
                shares.append(moved(imu.blocks.bias, 3) * imu.delta.duration_s.max() / _STILL_RAD)
        for camera in self.cameras:
            if camera.blocks.line_delay:
                shares.append(moved(camera.blocks.T_imu_mount) / _STILL_CALIBRATION)
        return max(shares) < 1

    def estimate(self, values: gtsam.Values, states: Floats) -> Estimate:
        """The calibration in `values`, with `states` carried along to its time offset."""
        cameras, gravity = [camera.blocks for camera in self.cameras], self.gravity.read(values)
        shifts = np.array([c.timeshift.read(values)[0] - c.timeshift.value[0] for c in cameras])
        T, velocity, t_d = states[:, :16].reshape(-1, 4, 4), states[:, 16:19], shifts[0]
        R = T[:, :3, :3]
        tracks = [states[:, part.numbers] for part in self._bias_parts]
        return replace(
            self.start,
            T_imu_cam=np.array(
                [c.T_imu_mount.read(values).reshape(4, 4) @ c.T_mount_cam for c in cameras]
            ),
            timeshift_s=self.start.timeshift_s + shifts,
            line_delay_s=np.array(
                [c.line_delay.read(values)[0] if c.line_delay else 0 for c in cameras]
            ),
            lenses=tuple(
                lens.with_parameters(camera.lens.read(values)) if camera.lens else lens
                for lens, camera in zip(self.lenses, cameras, strict=True)
            ),
            imus=tuple(imu.blocks.read(values, states) for imu in self.imus),
            bias_tracks=np.array(tracks) if tracks else None,
            gravity=gravity,
            T_board_imu=rotations.transform(
                R @ rotations.exp(self._rates * t_d), T[:, :3, 3] + velocity * t_d
            ),
            velocity=velocity + (rotations.rotate(R, self._forces) + gravity) * t_d,
        )
