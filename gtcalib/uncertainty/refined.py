"""The refinement's solution, whose sigmas cover more than noise."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np

from gtcalib_factors import Convergence, Estimate, Lens, Problem
from gtcalib_factors.analysis import (
    SMALL_SAMPLE_FACTOR,
    WHITE,
    Variances,
    corner_variances,
    sandwich_covariance,
)
from gtcalib_factors.arrays import Floats
from gtcalib_factors.camera import nearest_lens
from gtcalib_factors.terms import CameraModel
from gtcalib_factors.variables import (
    ACCELEROMETER_DELAY,
    BIAS,
    LENS,
    LINE_DELAY,
    BlockType,
    prior_whitening,
)

from ..alignment.excitation import Excitation
from ..scene import PointOffsets, Scene
from ..solving.absorption import mean_g_sensitivity, with_gyroscope_offset
from ..solving.refinement import Refinement
from ..solving.weights import image_only_rows, imu_noise
from .patterns import Pattern, measure_patterns
from .propagation import sigmas
from .solution import SolvedProblem

_SAME_NOISE = 0.3  # In the log of a variance. Weights that are this near need no sandwich.
_CHANCE_CHI_SQUARE = 13.8  # Three sound thirds pass it once in a thousand.
_SEEN_RAYS = 1000  # On which a exported lens is fitted to the richer one that was estimated.


class RefinedProblem(SolvedProblem):
    """The result of the refinement.

    The covariance of the extrinsics starts from the model's, which covers noise and the nuisance
    parameters. Added to it are what the segments' disagreement shows beyond that, the step that the
    solver has not yet taken, and what the unexplained pattern in the residuals could hide. That sum
    is at least what the pattern causes through the intrinsics and the scene's shape.
    """

    def __init__(
        self, problem: Problem, convergence: Convergence, state: Refinement, scene: Scene
    ) -> None:
        super().__init__(problem, convergence, state.plan, scene)
        self.state, self.absorption = state, state.model.absorption
        self.user_priors = slice(len(state.model.priors), None)
        self._estimates: dict[int, Estimate] = {}
        self._image_information: dict[CameraModel, Floats] = {}

    def point_offsets(self, recording: int) -> PointOffsets | None:
        return self.state.offsets[recording]

    @cached_property
    def _exported_lenses(self) -> list[tuple[Lens, Floats]]:
        """Each lens in the model that was given, and its Jacobian by the estimated lens."""
        model, exported = self.models[0], []
        for index, (given, lens) in enumerate(
            zip(self.state.paper[0].lenses, model.lenses, strict=True)
        ):
            jacobian = np.eye(len(given.parameters), len(lens.parameters))
            if not self.plan.exports(LENS, index):
                exported.append((given, 0 * jacobian))
            elif lens.model is given.model:
                exported.append((lens, jacobian))
            else:
                pixels = model.measurements.cameras[index].pixels
                rays, valid = lens.unproject(pixels[:: len(pixels) // _SEEN_RAYS + 1])
                exported.append(nearest_lens(given, lens, rays[valid]))
        return exported

    def exported(self, recording: int = 0) -> Estimate:
        if recording not in self._estimates:
            estimate = self.absorption.exported(self.models[recording].start)
            for index in self.absorption.raw_imus:
                estimate = with_gyroscope_offset(
                    estimate, index, self._g_sensitivity(index, recording)[0]
                )
            self._estimates[recording] = replace(
                estimate,
                lenses=tuple(lens for lens, _ in self._exported_lenses),
                line_delay_s=estimate.line_delay_s * self.plan.exports(LINE_DELAY),
            )
        return self._estimates[recording]

    def _g_sensitivity(self, imu: int, recording: int) -> tuple[Floats, Floats]:
        model = self.models[recording]
        return mean_g_sensitivity(model.start.imus[imu], model.measurements.imus[imu])

    def exported_sigmas(self, declared: BlockType, owner: int, recording: int = 0) -> Floats:
        if declared is not BIAS or owner not in self.absorption.raw_imus:
            return super().exported_sigmas(declared, owner, recording)
        jacobian = self._g_sensitivity(owner, recording)[1]
        mapping = self.linear.selection(self.models[recording].keys.bias(owner), 2 * len(jacobian))
        mapping[len(jacobian) :, self.linear.places[self.keys.imu_intrinsics(owner)]] += jacobian
        return sigmas(self.spread(mapping))

    def lens_covariance(self, camera: int) -> Floats:
        lens, jacobian = self._exported_lenses[camera]
        hidden_px = self.patterns[camera].centre_px * np.isin(list(lens.named), ("pu", "pv"))
        pick = jacobian @ self.linear.selection(self.keys.lens(camera), jacobian.shape[1])
        # A lens's parameters trade off against each other, so all must be widened alike.
        moves = pick @ self.segments.jackknife
        share = (np.diag(self.disagreement(pick)) / (np.square(moves).sum(axis=1) + 1e-300)).max()
        return super().spread(pick) + share * moves @ moves.T + np.diag(hidden_px**2)

    @cached_property
    def variances(self) -> Variances:
        """The IMUs' weights are already the measured ones, so only the corners' can be off."""
        by_camera = zip(*(part.cameras for part in self.residuals), strict=True)
        cameras = corner_variances(self.models, [[e.norm_px for e in c] for c in by_camera])
        return Variances(cameras, np.ones((len(self.models[0].imus), WHITE.stop)))

    @cached_property
    def densities(self) -> Floats:
        """The weights come from a few frames a second. Exported noise is measured on all frames."""
        if not self.plan.exports_imu_noise:
            return super().densities
        return imu_noise(self.linear, self.variances.cameras, self.state.least_noise)[:, WHITE]

    def exported_densities(self, imu: int) -> Floats:
        return self.densities[imu]

    @cached_property
    def covariance(self) -> Floats:
        """The model's covariance, in which correlated errors make the images count for less."""
        if np.abs(np.log(self.variances.cameras)).max() < _SAME_NOISE:
            covariance = self.segments.whole.covariance
        else:
            covariance = sandwich_covariance(self.linear, self.variances)
        correlated = self._from_images(lambda camera: camera.pose_scale**2 - 1)
        return covariance + covariance @ correlated @ covariance

    def _from_images(self, weight: Callable[[CameraModel], float]) -> Floats:
        """Return the information that the images give without the states, weighted by camera."""
        total, known = np.zeros((self.linear.size,) * 2), self._image_information
        for recording, model in enumerate(self.models):
            for camera in filter(weight, model.cameras):
                if camera not in known:
                    jacobians = image_only_rows(self.linear, camera.index, recording)[0]
                    picks = [self.linear.selection(b.key, b.kind.dim) for b in camera.term.blocks]
                    jacobians, pick = jacobians.reshape(-1, jacobians.shape[2]), np.vstack(picks)
                    known[camera] = pick.T @ (jacobians.T @ jacobians) @ pick
                total += weight(camera) * known[camera]
        return total

    def disagreement(self, mapping: Floats) -> Floats:
        """Return the covariance that the jackknife shows beyond the model's."""
        moves = mapping @ self.segments.jackknife
        seen = np.square(moves).sum(axis=1)
        beyond = np.maximum(seen - np.diag(super().spread(mapping)), 0.0) / (seen + 1e-300)
        moves *= np.sqrt(SMALL_SAMPLE_FACTOR * beyond)[:, None]
        return moves @ moves.T

    def spread(self, mapping: Floats) -> Floats:
        remaining = mapping @ self.segments.whole.step
        return super().spread(mapping) + self.disagreement(mapping) + np.outer(*[remaining] * 2)

    @cached_property
    def patterns(self) -> list[Pattern]:
        """For each camera, what the errors that no nuisance parameter explains could hide."""
        return measure_patterns(self, [part.ids for part in self.state.nominal])

    @cached_property
    def pattern_variances(self) -> Floats:
        """For each camera, the variances that the patterns cause through intrinsics and scene.

        The images determine those two from differences of hundredths of a pixel. Noise averages out
        over the images, but a pattern repeats in each, and so no segment disagrees with another.
        With few distinct views, the error then passes on to the extrinsics many times enlarged.
        """

        def repeated(camera: CameraModel) -> float:
            hidden_px = self.patterns[camera.index].hidden_px
            return len(camera.frames) * (hidden_px / camera.corner_sigma_px) ** 2

        gains = self.camera_maps @ self.segments.whole.covariance
        return (gains @ self._from_images(repeated) * gains).sum(axis=2)

    def _variances_by_thirds(self, camera: int) -> Floats:
        """Return the variances that the thirds' disagreement implies, or 0 if it may be chance.

        They are those from noise, times the chi-square for each degree of freedom (Birge's ratio).
        This shows errors that last longer than a segment.
        """
        mapping = self.camera_maps[camera]
        ratios = [moves[camera] / (noise[camera] + 1e-300) for moves, noise in self.thirds]
        chi_square = np.square(ratios).sum(axis=0)
        from_noise = np.diag(mapping @ self.segments.whole.covariance @ mapping.T)
        return from_noise * chi_square / (len(ratios) - 1) * (chi_square > _CHANCE_CHI_SQUARE)

    @cached_property
    def _has_rotated(self) -> bool:
        return Excitation.of([model.measurements.imus[0] for model in self.models]).rank > 0

    def observed_covariance(self, camera: int) -> Floats:
        """Return a camera's covariance without `pattern_variances`, which are an upper estimate."""
        covariance = super().camera_covariance(camera)
        by_thirds = np.maximum(self._variances_by_thirds(camera) - np.diag(covariance), 0.0)
        # A gyroscope that reads only noise has no time offset to find, though the noise fakes one.
        if not self._has_rotated:
            usual_s = 1 / prior_whitening(ACCELEROMETER_DELAY, None).item()
            covariance[-1, -1] += self.settings.estimate_timeshift * usual_s**2
        return covariance + np.diag(by_thirds + self.patterns[camera].extrinsics ** 2)

    def camera_covariance(self, camera: int) -> Floats:
        # What was observed beyond the model may be the patterns' own effect, so the larger counts.
        covariance, by_model = (
            self.observed_covariance(camera),
            super().spread(self.camera_maps[camera]),
        )
        missing = np.diag(by_model - covariance) + self.pattern_variances[camera]
        return covariance + np.diag(np.maximum(missing, 0.0))

    @property
    def has_converged(self) -> bool:
        """Whether another step would move no camera by as much as its sigma without that step."""
        variances = [np.diag(self.observed_covariance(c)) for c in range(len(self.camera_maps))]
        squares = np.square(self.camera_maps @ self.segments.whole.step)
        return bool((squares <= variances - squares).all())
