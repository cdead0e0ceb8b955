"""From the recordings' guesses to a solution, and what it says of its own quality."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from functools import cached_property

import gtsam
import numpy as np

from gtcalib_factors import Convergence, Estimate, Keys, Measurements, Problem, geometry
from gtcalib_factors.analysis import Analysis, problem_at_its_values
from gtcalib_factors.arrays import Floats
from gtcalib_factors.variables import BlockType

from ..alignment.guess import with_calibration_of
from ..options import Options
from ..rig.prior import CameraPrior
from ..uncertainty import propagation as uncertainty
from ..uncertainty.segments import Stretches
from .absorption import Absorption

_SAME_CLOCKS_S = 0.02


def _add_priors(problem: Problem, guess: Estimate, prior: Mapping[int, CameraPrior]) -> None:
    settings, keys = problem.settings, problem.keys
    for index, camera in prior.items():
        T_cam_imu = camera.T_cam_imu
        sigma = np.append(np.radians(camera.rotation_deg), camera.translation_m)
        root = uncertainty.inverse_pose_map(T_cam_imu) / sigma[:, None]
        mount, T_mount_cam = index, gtsam.Pose3()
        if settings.fix_camera_chain:
            mount = 0
            T_mount_cam = gtsam.Pose3(geometry.inverse(guess.T_imu_cam[0]) @ guess.T_imu_cam[index])
        root = root @ T_mount_cam.inverse().AdjointMap()
        noise = gtsam.noiseModel.Gaussian.Information(root.T @ root, False)
        problem.graph.addPriorPose3(
            keys.T_imu_cam(mount), (T_mount_cam * gtsam.Pose3(T_cam_imu)).inverse(), noise
        )
    add_timeshift_priors(problem, prior)


def add_timeshift_priors(problem: Problem, prior: Mapping[int, CameraPrior]) -> None:
    for index, camera in prior.items():
        if camera.timeshift and problem.settings.estimate_timeshift:
            key = problem.keys.timeshift(index * problem.settings.per_camera_timeshift)
            (value, sigma_s) = camera.timeshift
            problem.graph.addPriorDouble(key, value, gtsam.noiseModel.Isotropic.Sigma(1, sigma_s))


def shares_clocks(guess: Estimate, first: Estimate) -> bool:
    offsets = [
        np.append(e.timeshift_s, [imu.time_offset_s for imu in e.imus]) for e in (guess, first)
    ]
    return bool(np.abs(offsets[0] - offsets[1]).max() < _SAME_CLOCKS_S)


def make_problem(
    recordings: Sequence[tuple[Measurements, Estimate]],
    prior: Mapping[int, CameraPrior],
    options: Options,
    keys: Keys = Keys(),
    own_clocks: Collection[int] = (),
) -> Problem:
    """The recordings share one calibration, but for the offsets of clocks that were reset,
    and for those of the recordings that are known to have their `own_clocks`."""
    first = recordings[0][1]
    problem = Problem(*recordings[0], options, keys)
    for index, (measurements, guess) in enumerate(recordings[1:], 1):
        shared = index not in own_clocks and shares_clocks(guess, first)
        own = keys.for_recording(index, own_clocks=not shared)
        problem.add_recording(measurements, with_calibration_of(guess, first, shared), own)
    _add_priors(problem, first, prior)
    return problem


class SolvedProblem(Analysis):
    """The paper's model, optimized, with what the application derives from it."""

    folding = Absorption()
    user_priors = slice(None)  # Which of the added factors are from `--prior`.

    def __init__(self, problem: Problem, convergence: Convergence) -> None:
        super().__init__(*problem_at_its_values(problem))
        self.convergence = convergence

    def written(self, recording: int = 0) -> Estimate:
        """The estimate as the outputs give it."""
        return self.models[recording].start

    def lens_covariance(self, camera: int) -> Floats:
        """Of the written lens. It is 0 if that was given."""
        size = len(self.written().lenses[camera].parameters)
        return self.spread(self.linear.selection(self.keys.lens(camera), size))

    def is_written(self, declared: BlockType, owner: int = 0) -> bool:
        """Whether the outputs give this block as it was estimated, if it was."""
        return True

    def written_sigmas(self, declared: BlockType, owner: int, recording: int = 0) -> Floats:
        return self.sigmas(declared, owner, recording) * self.is_written(declared, owner)

    def written_densities(self, imu: int) -> Floats:
        """The gyroscope's and the accelerometer's noise, for a user who asked for an estimate."""
        noise = self.models[0].measurements.noises[imu]
        return np.array([noise.gyroscope_noise_density, noise.accelerometer_noise_density])

    @cached_property
    def camera_maps(self) -> Floats:
        """For each camera, from the variables to the errors of its written mounting."""
        cameras = range(len(self.models[0].cameras))
        return np.array([self.folding.camera_map(self.linear, camera) for camera in cameras])

    def mounting_covariance(self, camera: int) -> Floats:
        return self.spread(self.camera_maps[camera])

    @cached_property
    def stretches(self) -> Stretches:
        return Stretches(self.linear, self.variances.weights)

    @cached_property
    def parts(self) -> list[tuple[Floats, Floats]]:
        """For each third: how far it alone would move each camera, and its sigmas."""
        maps = self.camera_maps
        return [
            (maps @ step, np.array([uncertainty.sigmas(own, covariance) for own in maps]))
            for step, covariance in self.stretches.thirds()
        ]

    @property
    def noise_holds(self) -> bool:
        """Whether the residuals show about the noise that was solved with."""
        corners, imus = np.log(self.variances.cameras.mean()), np.log(self.variances.imus)
        return bool(abs(corners) < 0.02 and np.abs(imus).max() < 0.2)

    def with_estimated_noise(
        self, options: Options
    ) -> tuple[list[tuple[Measurements, Estimate]], Options]:
        """What to solve again."""
        noises = [
            replace(
                noise, gyroscope_noise_density=float(gyro), accelerometer_noise_density=float(accel)
            )
            for noise, (gyro, accel) in zip(
                self.models[0].measurements.noises, self.densities, strict=True
            )
        ]
        recordings = [
            (replace(model.measurements, noises=noises), model.start) for model in self.models
        ]
        return recordings, replace(
            options, corner_sigma_px=float(np.sqrt(np.mean(self.corner_sigmas_px**2)))
        )
