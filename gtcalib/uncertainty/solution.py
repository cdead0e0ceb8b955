"""A solved graph, with the values that it exports and their covariances under noise."""

from copy import copy
from dataclasses import replace
from functools import cached_property

import numpy as np

from gtcalib_factors import Convergence, Estimate, Problem
from gtcalib_factors.analysis import Analysis, Segments, analysis_inputs
from gtcalib_factors.arrays import Floats
from gtcalib_factors.variables import BlockType

from ..alignment.excitation import Excitation
from ..plan import Plan
from ..scene import PointOffsets, Scene
from ..solving.absorption import Absorption
from ..solving.problem import Guesses
from .propagation import camera_map, imu_map, sigmas

_UNKNOWN = 1e12  # The variance of what a third of the frames cannot determine.


class SolvedProblem(Analysis):
    """The result of the first solve. `RefinedProblem` overrides what the refinement changes."""

    absorption = Absorption()
    user_priors = slice(None)  # Which of the added factors are from `--prior`.

    def __init__(
        self, problem: Problem, convergence: Convergence, plan: Plan, scene: Scene
    ) -> None:
        super().__init__(*analysis_inputs(problem))
        self.convergence, self.plan, self.scene = convergence, plan, scene

    def under(self, plan: Plan) -> "SolvedProblem":
        """Return the same solution with a revised plan, which must export the same variables."""
        revised = copy(self)
        revised.plan = plan
        return revised

    def exported(self, recording: int = 0) -> Estimate:
        """Return the estimate as the outputs give it."""
        return self.models[recording].start

    def point_offsets(self, recording: int) -> PointOffsets | None:
        return None

    def lens_covariance(self, camera: int) -> Floats:
        """Return the covariance of the exported intrinsics. It is 0 if they were given."""
        size = len(self.exported().lenses[camera].parameters)
        return self.spread(self.linear.selection(self.keys.lens(camera), size))

    def exported_sigmas(self, declared: BlockType, owner: int, recording: int = 0) -> Floats:
        return self.sigmas(declared, owner, recording) * self.plan.exports(declared, owner)

    def exported_densities(self, imu: int) -> Floats:
        """Return the gyroscope's and the accelerometer's noise, for a user who asked for them."""
        noise = self.models[0].measurements.noises[imu]
        return np.array([noise.gyroscope_noise_density, noise.accelerometer_noise_density])

    @cached_property
    def camera_maps(self) -> Floats:
        """For each camera, the map from the variables to the errors of its exported extrinsics."""
        cameras = range(len(self.models[0].cameras))
        return np.array([camera_map(self.linear, camera, self.absorption) for camera in cameras])

    def camera_covariance(self, camera: int) -> Floats:
        """Return the covariance of a camera's exported extrinsics and time offset."""
        return self.spread(self.camera_maps[camera])

    def imu_covariance(self, imu: int) -> Floats:
        """Return the covariance of a further IMU's exported extrinsics and time offset."""
        return self.spread(imu_map(self.linear, imu, self.absorption))

    @cached_property
    def segments(self) -> Segments:
        return Segments(self.linear, self.variances.weights)

    @cached_property
    def thirds(self) -> list[tuple[Floats, Floats]]:
        """For each third of the frames: how far it alone would move each camera, and its sigmas."""
        maps, thirds = self.camera_maps, []
        for step, covariance, rates in self.segments.thirds():
            # With rotation about one axis only, noise looks like information.
            if Excitation.of_rates(rates).rank < 2:
                covariance = _UNKNOWN * np.eye(len(step))
            thirds.append((maps @ step, np.array([sigmas(m @ covariance @ m.T) for m in maps])))
        return thirds

    @property
    def noise_holds(self) -> bool:
        """Whether the residuals show about the noise that the solve assumed."""
        corners, imus = np.log(self.variances.cameras.mean()), np.log(self.variances.imus)
        return bool(abs(corners) < 0.02 and np.abs(imus).max() < 0.2)

    def with_measured_noise(self) -> tuple[Guesses, Plan]:
        """Return what to solve again, weighted by the noise that the residuals show."""
        assumed = self.models[0].measurements.noises
        noises = [
            replace(noise, gyroscope_noise_density=gyro, accelerometer_noise_density=accel)
            for noise, (gyro, accel) in zip(assumed, self.densities.tolist(), strict=True)
        ]
        guesses = [(replace(m.measurements, noises=noises), m.start) for m in self.models]
        sigma_px = float(np.sqrt(np.mean(self.corner_sigmas_px**2)))
        return guesses, self.plan.revised(corner_sigma_px=sigma_px)
