"""One camera's intrinsics, fitted to some of its images by the general solver with no IMU."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gtcalib_factors import (
    CameraViews,
    Estimate,
    Keys,
    Lens,
    Measurements,
    Problem,
    Settings,
    optimize,
)
from gtcalib_factors.arrays import Bools, Floats, Ints
from gtcalib_factors.terms import Model
from gtcalib_factors.variables import BLOCK_TYPES, LENS, prior_factor, scene_priors

from ..observations import CameraPoses
from ..plan import WIDE_HUBER_PX
from ..scene import Scene

SAMPLE_IMAGES = 30  # They are enough for a steady median of the corners' errors.
MIN_IMAGES = 4
_SETTINGS = Settings(refine_intrinsics=True, huber_px=WIDE_HUBER_PX, threads=1)
_FIXED_WEIGHT = 1e9  # Of the prior that fixes a parameter. It is far above any measurement's.


def estimate_without_imu(
    T_cam0_cam: Floats, T_world_cam0: Floats, lenses: Collection[Lens]
) -> Estimate:
    """Make an estimate in which cam0 takes the place of the IMU as the rig's frame."""
    at_rest = np.zeros((len(T_world_cam0), 3))
    return Estimate(
        T_imu_cam=T_cam0_cam,
        timeshift_s=np.zeros(len(lenses)),
        gravity=np.zeros(3),
        T_board_imu=T_world_cam0,
        velocity=at_rest,
        imus=(),
        lenses=tuple(lenses),
    )


@dataclass(frozen=True, eq=False)
class LensFit:
    """A lens, and a pose for each of the images in `views`."""

    views: CameraViews
    estimate: Estimate
    settings: Settings = _SETTINGS

    @classmethod
    def at(cls, views: CameraViews, poses: CameraPoses, lens: Lens) -> "LensFit":
        """Start from the given poses of some of the images."""
        some = views.only(poses.images, np.arange(len(poses.images)))
        return cls(some, estimate_without_imu(np.eye(4)[None], poses.T_world_cam, [lens]))

    @classmethod
    def posed(cls, scene: Scene, views: CameraViews, lens: Lens, images: Ints) -> "LensFit | None":
        """Start from the poses that this lens gives, unless it gives too few."""
        poses = scene.find_poses(views, lens, images)
        enough = len(poses.images) >= max(MIN_IMAGES, len(images) // 2)
        return cls.at(views, poses, lens) if enough else None

    @property
    def lens(self) -> Lens:
        return self.estimate.lenses[0]

    @property
    def T_world_cam(self) -> Floats:
        return self.estimate.T_board_imu

    @property
    def _measurements(self) -> Measurements:
        return Measurements(self.views.frames, [self.views], [], [])

    @cached_property
    def errors_px(self) -> Floats:
        """The projected minus the detected pixel of each corner."""
        model = Model(self._measurements, self.estimate, Settings(threads=1), Keys())
        return model.cameras[0].errors_px(model.states)

    @cached_property
    def error_px(self) -> float:
        """The median of the corners' errors."""
        return float(np.median(np.linalg.norm(self.errors_px, axis=1)))

    def with_lens(self, lens: Lens) -> "LensFit":
        return replace(self, estimate=replace(self.estimate, lenses=(lens,)))

    def with_scene_variables(self, scene: Scene, corner_sigma_px: float) -> "LensFit":
        """Free the scene's variables too, with the corners weighted against their priors."""
        settings = replace(self.settings, corner_sigma_px=corner_sigma_px)
        for declared in BLOCK_TYPES:
            if declared.name in scene.variables:
                settings = replace(settings, **declared.freed_by or {})
        return LensFit(self.views, replace(self.estimate, **scene.nominal_values()), settings)

    def of_images(self, which: Bools, other: "LensFit") -> "LensFit":
        """Return some of the images with their poses, and with the `other` fit's calibration."""
        images, T = np.flatnonzero(which), self.T_world_cam[which]
        estimate = replace(other.estimate, T_board_imu=T, velocity=self.estimate.velocity[which])
        return LensFit(self.views.only(images, np.arange(len(images))), estimate, other.settings)

    def solved(self, steps: int, fixed: Collection[str] = ()) -> "LensFit":
        """Take at most `steps` steps of the solver, with the named lens parameters fixed."""
        problem = Problem(self._measurements, self.estimate, self.settings)
        for prior in scene_priors(self.estimate, self.settings, problem.keys):
            problem.graph.add(prior)
        if fixed:
            weights = np.diag([_FIXED_WEIGHT * (name in fixed) for name in self.lens.named])
            problem.graph.add(prior_factor(LENS, problem.keys.lens(0), self.lens, weights))
        optimize(problem, steps)
        return replace(self, estimate=problem.estimate())

    def with_poses_solved(self, steps: int) -> "LensFit":
        """Solve only the poses, with the lens and the scene fixed."""
        return LensFit(self.views, self.estimate).solved(steps, self.lens.parameter_names)
