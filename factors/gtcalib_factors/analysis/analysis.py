"""All that follows from a solved graph. `Solution` is the part of it that is public."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import gtsam
import numpy as np

from ..arrays import Floats
from ..graph.problem import Problem
from ..terms.imu import tie_term
from ..terms.model import Model
from ..variables.blocks import Block
from ..variables.declarations import BIAS, BLOCK_TYPES, BlockType
from ..workers import Workers
from . import noise
from .linear import Linearization
from .residuals import Residuals, residuals


@dataclass(frozen=True, eq=False, kw_only=True)
class BlockEstimate:
    """A block of calibration variables that was estimated, as its declaration reports it."""

    name: str
    owner: str  # As "cam0" or "imu1". Empty for what belongs to no sensor.
    title: str
    labels: tuple[str, ...]
    units: tuple[str, ...]
    value: Floats
    sigma: Floats


def middle_frame(model: Model) -> int:
    """The frame at which a drifting bias is reported."""
    return len(model.states) // 2


def _with_biases_exposed(model: Model) -> Model:
    """With a variable under the constant bias's key for each drifting one, at the middle frame."""
    frame = middle_frame(model)
    return model.with_terms(
        tie_term(
            imu,
            frame,
            Block(BIAS.name, part.kind, model.keys.bias(imu), model.states[frame, part.numbers]),
        )
        for imu, part in enumerate(model.bias_parts)
    )


def problem_at_its_values(
    problem: Problem,
) -> tuple[list[Model], list[gtsam.NonlinearFactor], gtsam.Values]:
    """The arguments of its `Analysis`."""
    contents = problem._contents()
    return problem._models(contents), contents.added, problem.values


class Analysis:
    """Of recordings' models, each made at the solution, and the factors that were `added` to them.

    What takes time is computed when it is first asked for.
    """

    def __init__(
        self,
        models: Sequence[Model],
        added: Sequence[gtsam.NonlinearFactor],
        values: gtsam.Values,
    ) -> None:
        self.models, self.added, self.values = list(models), added, gtsam.Values(values)
        self.settings, self.keys = models[0].settings, models[0].keys
        self._workers = Workers(self.settings.threads)

    @cached_property
    def residuals(self) -> list[Residuals]:
        return [residuals(model) for model in self.models]

    def linearize(
        self, models: Sequence[Model], keep: bool = True, also: Sequence[int] = ()
    ) -> Linearization:
        """Of other models of the same recordings, with the added factors."""
        return Linearization(models, self.added, self.values, self._workers, keep, also)

    @cached_property
    def linear(self) -> Linearization:
        return self.linearize([_with_biases_exposed(model) for model in self.models])

    @cached_property
    def variances(self) -> noise.Variances:
        return noise.estimate_variances(self.linear, self.residuals)

    @cached_property
    def covariance(self) -> Floats:
        """Of the variables in `linear.places`, under the noise that the residuals show."""
        return noise.sandwich_covariance(self.linear, self.variances)

    def spread(self, mapping: Floats) -> Floats:
        """The covariance of what `mapping` makes of the variables."""
        return mapping @ self.covariance @ mapping.T

    @property
    def corner_sigmas_px(self) -> Floats:
        assumed = [camera.corner_sigma_px for camera in self.models[0].cameras]
        return np.sqrt(self.variances.cameras) * assumed

    @property
    def densities(self) -> Floats:
        """For each IMU, the gyroscope's and the accelerometer's noise density as estimated."""
        assumed = [
            (imu.gyroscope_noise_density, imu.accelerometer_noise_density)
            for imu in self.models[0].measurements.noises
        ]
        return np.sqrt(self.variances.imus[:, noise.WHITE]) * assumed

    def sigmas(self, declared: BlockType, owner: int = 0, recording: int = 0) -> Floats:
        """Of a block's tangent. They are 0 if it was held."""
        model = self.models[recording]
        dim, key = model.blocks.get(declared, owner).kind.dim, model.keys.of(declared, owner)
        if key not in self.linear.places:
            return np.zeros(dim)
        return np.sqrt(np.abs(np.diag(self.spread(self.linear.selection(key, dim)))))

    def block_estimates(self, recording: int = 0) -> Iterator[BlockEstimate]:
        """Each block that was estimated, and whose declaration says how to show it."""
        model = self.linear.models[recording]
        for declared in BLOCK_TYPES:
            for owner, entry in enumerate(model.blocks.entries[declared.field]):
                if declared.shown and (block := model.free.get(model.keys.of(declared, owner))):
                    labels, units = zip(*declared.shown.labels(entry), strict=True)
                    yield BlockEstimate(
                        name=declared.name,
                        owner=f"{declared.owner}{owner}" if declared.owner else "",
                        title=declared.shown.title.format(entry=entry),
                        labels=labels,
                        units=units,
                        value=block.value,
                        sigma=self.sigmas(declared, owner, recording),
                    )
