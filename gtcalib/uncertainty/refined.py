"""The refinement's solution, whose sigmas cover more than noise."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from gtcalib_factors import Convergence, Estimate, Lens, Problem
from gtcalib_factors.analysis import WHITE, Variances, corner_variances, sandwich_covariance
from gtcalib_factors.arrays import Floats
from gtcalib_factors.camera import nearest_lens
from gtcalib_factors.variables import (
    ACCELEROMETER_DELAY,
    BIAS,
    LENS,
    LINE_DELAY,
    BlockType,
    usual_whitening,
)

from ..alignment.excitation import Excitation
from ..solving.absorption import mean_leak, with_gyroscope_offset
from ..solving.problem import SolvedProblem
from ..solving.refinement import Refinement
from ..solving.weights import image_only_rows, imu_noise, least_noise
from .patterns import Pattern, measure_patterns
from .segments import FEW_STRETCHES

_SAME_NOISE = 0.3  # In the log of a variance. Weights that are this near need no sandwich.
_CHANCE_CHI_SQUARE = 13.8  # Three sound thirds pass it once in a thousand.
_SEEN_RAYS = 1000  # On which a written lens is fitted to the richer one that was estimated.


class RefinedProblem(SolvedProblem):
    """A mounting's variance has three parts: the model's, which covers noise and the flaws; what
    the stretches' disagreement adds to that; and what the corners' unexplained pattern could."""

    def __init__(self, problem: Problem, convergence: Convergence, state: Refinement) -> None:
        super().__init__(problem, convergence)
        self.state, self.folding = state, state.plan.folding
        self.user_priors = slice(len(state.plan.priors), None)
        self._written: dict[int, Estimate] = {}

    def is_written(self, declared: BlockType, owner: int = 0) -> bool:
        flaws = (f for f in self.state.plan.flaws if (f.declared, f.owner) == (declared, owner))
        return all(flaw.asked_for for flaw in flaws)

    @cached_property
    def _written_lenses(self) -> list[tuple[Lens, Floats]]:
        """Each in the model that was given, with its derivative by the one that was estimated."""
        model, written = self.models[0], []
        for index, (given, lens) in enumerate(
            zip(self.state.paper[0].lenses, model.lenses, strict=True)
        ):
            slope = np.eye(len(given.parameters), len(lens.parameters))
            if not self.is_written(LENS, index):
                written.append((given, 0 * slope))
            elif lens.model is given.model:
                written.append((lens, slope))
            else:
                pixels = model.measurements.cameras[index].pixels
                rays, valid = lens.unproject(pixels[:: len(pixels) // _SEEN_RAYS + 1])
                written.append(nearest_lens(given, lens, rays[valid]))
        return written

    def written(self, recording: int = 0) -> Estimate:
        if recording not in self._written:
            estimate = self.folding.folded(self.models[recording].start)
            for index in self.folding.raw_imus:
                estimate = with_gyroscope_offset(estimate, index, self._leak(index, recording)[0])
            self._written[recording] = replace(
                estimate,
                lenses=tuple(lens for lens, _ in self._written_lenses),
                line_delay_s=estimate.line_delay_s * self.is_written(LINE_DELAY),
            )
        return self._written[recording]

    def _leak(self, imu: int, recording: int) -> tuple[Floats, Floats]:
        model = self.models[recording]
        return mean_leak(model.start.imus[imu], model.measurements.imus[imu])

    def written_sigmas(self, declared: BlockType, owner: int, recording: int = 0) -> Floats:
        if declared is not BIAS or owner not in self.folding.raw_imus:
            return super().written_sigmas(declared, owner, recording)
        slope = self._leak(owner, recording)[1]
        mapping = self.linear.selection(self.models[recording].keys.bias(owner), 2 * len(slope))
        mapping[len(slope) :, self.linear.places[self.keys.imu_intrinsics(owner)]] += slope
        return np.sqrt(np.diag(self.spread(mapping)))

    def lens_covariance(self, camera: int) -> Floats:
        lens, slope = self._written_lenses[camera]
        hidden_px = self.patterns[camera].centre_px * np.isin(list(lens.named), ("pu", "pv"))
        pick = slope @ self.linear.selection(self.keys.lens(camera), slope.shape[1])
        # A lens's numbers stand in for each other, so all must be widened alike.
        moves = pick @ self.stretches.jackknife
        share = (np.diag(self.disagreement(pick)) / (np.square(moves).sum(axis=1) + 1e-300)).max()
        return super().spread(pick) + share * moves @ moves.T + np.diag(hidden_px**2)

    @cached_property
    def variances(self) -> Variances:
        """The IMUs are weighed as they were measured. The corners are, unless a sigma is held."""
        by_camera = zip(*(part.cameras for part in self.residuals), strict=True)
        cameras = corner_variances(self.models, [[e.norm_px for e in c] for c in by_camera])
        return Variances(cameras, np.ones((len(self.models[0].imus), WHITE.stop)))

    @cached_property
    def densities(self) -> Floats:
        """The weights are from a few frames a second. Noise to be written is measured on all."""
        if not self.state.plan.writes_noise:
            return super().densities
        least = least_noise(self.state.paper[0].measurements)
        return imu_noise(self.linear, self.variances.cameras, least)[:, WHITE]

    def written_densities(self, imu: int) -> Floats:
        return self.densities[imu]

    @cached_property
    def covariance(self) -> Floats:
        """The model's. Errors that last make the images' own information count for less."""
        if np.abs(np.log(self.variances.cameras)).max() < _SAME_NOISE:
            covariance = self.stretches.whole.covariance
        else:
            covariance = sandwich_covariance(self.linear, self.variances)
        lasting = np.zeros_like(covariance)
        for recording, model in enumerate(self.models):
            for camera in (camera for camera in model.cameras if camera.pose_scale > 1):
                slopes = image_only_rows(self.linear, camera.index, recording)[0]
                picks = [self.linear.selection(b.key, b.kind.dim) for b in camera.term.blocks]
                slopes, pick = slopes.reshape(-1, slopes.shape[2]), np.vstack(picks)
                lasting += (camera.pose_scale**2 - 1) * pick.T @ (slopes.T @ slopes) @ pick
        return covariance + covariance @ lasting @ covariance

    def disagreement(self, mapping: Floats) -> Floats:
        """The covariance that the stretches show beyond the model's."""
        moves = mapping @ self.stretches.jackknife
        seen = np.square(moves).sum(axis=1)
        beyond = np.maximum(seen - np.diag(super().spread(mapping)), 0.0) / (seen + 1e-300)
        moves *= np.sqrt(FEW_STRETCHES * beyond)[:, None]
        return moves @ moves.T

    def spread(self, mapping: Floats) -> Floats:
        left_to_go = mapping @ self.stretches.whole.step
        return super().spread(mapping) + self.disagreement(mapping) + np.outer(*[left_to_go] * 2)

    @cached_property
    def patterns(self) -> list[Pattern]:
        """What no flaw explains of each camera's corners."""
        written = [self.is_written(LENS, c) for c in range(len(self.camera_maps))]
        return measure_patterns(self.models, self.residuals, self.state.frames, written)

    def _variances_by_thirds(self, camera: int) -> Floats:
        """Those from noise, times the thirds' chi-square for each degree of freedom (Birge's
        ratio), where chance cannot explain that. It shows errors that outlast a stretch."""
        mapping = self.camera_maps[camera]
        ratios = [moves[camera] / (sigmas[camera] + 1e-300) for moves, sigmas in self.parts]
        chi_square = np.square(ratios).sum(axis=0)
        from_noise = np.diag(mapping @ self.stretches.whole.covariance @ mapping.T)
        return from_noise * chi_square / (len(ratios) - 1) * (chi_square > _CHANCE_CHI_SQUARE)

    @cached_property
    def _has_turned(self) -> bool:
        return Excitation.of([model.measurements.imus[0] for model in self.models]).rank > 0

    def mounting_covariance(self, camera: int) -> Floats:
        covariance = super().mounting_covariance(camera)
        by_thirds = np.maximum(self._variances_by_thirds(camera) - np.diag(covariance), 0.0)
        # A gyroscope that reads only noise has no time offset to find, though the noise fakes one.
        if not self._has_turned:
            usual_s = 1 / usual_whitening(ACCELEROMETER_DELAY, None).item()
            covariance[-1, -1] += self.settings.estimate_timeshift * usual_s**2
        return covariance + np.diag(by_thirds + self.patterns[camera].mounting ** 2)

    @property
    def has_converged(self) -> bool:
        """Whether another step would move no camera by as much as its sigma without that step."""
        variances = [np.diag(self.mounting_covariance(c)) for c in range(len(self.camera_maps))]
        squares = np.square(self.camera_maps @ self.stretches.whole.step)
        return bool((squares <= variances - squares).all())
