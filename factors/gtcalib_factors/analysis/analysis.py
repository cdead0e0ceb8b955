"""The residuals, noise and covariances of a solved graph. `Solution` is its public part."""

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
from .residuals import Residuals, residuals_of


@dataclass(frozen=True, eq=False, kw_only=True)
class BlockEstimate:
    """The value and the sigma of an estimated calibration variable, with labels for a report."""

    name: str
    owner: str  # As "cam0" or "imu1". Empty for what belongs to no sensor.
    title: str
    labels: tuple[str, ...]
    units: tuple[str, ...]
    value: Floats
    sigma: Floats


def middle_frame(model: Model) -> int:
    """Return the frame at which a drifting bias is reported."""
    return len(model.states) // 2


def _with_biases_exposed(model: Model) -> Model:
    """Add a variable for each drifting bias at the middle frame, so that it has a covariance."""
    frame = middle_frame(model)
    return model.with_terms(
        tie_term(
            imu,
            frame,
            Block(BIAS.name, part.kind, model.keys.bias(imu), model.states[frame, part.numbers]),
        )
        for imu, part in enumerate(model.bias_parts)
    )


def analysis_inputs(
    problem: Problem,
) -> tuple[list[Model], list[gtsam.NonlinearFactor], gtsam.Values]:
    """Return the arguments of `Analysis` for a problem at its present values."""
    contents = problem._contents()
    return problem._models(contents), contents.added, problem.values


class Analysis:
    """Analyses the recordings' models, each built at the solution, and the factors `added` to them.

    Whatever takes time is computed when it is first asked for.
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
        return [residuals_of(model) for model in self.models]

    def linearize(
        self, models: Sequence[Model], keep: bool = True, also: Sequence[int] = ()
    ) -> Linearization:
        """Linearize other models of the same recordings, together with the added factors."""
        return Linearization(models, self.added, self.values, self._workers, keep, also)

    @cached_property
    def linear(self) -> Linearization:
        return self.linearize([_with_biases_exposed(model) for model in self.models])

    @cached_property
    def variances(self) -> noise.Variances:
        return noise.estimate_variances(self.linear, self.residuals)

    @cached_property
    def covariance(self) -> Floats:
        """The covariance of the variables in `linear.places`, under the measured noise."""
        return noise.sandwich_covariance(self.linear, self.variances)

    def spread(self, mapping: Floats) -> Floats:
        """Return the covariance of the quantities `mapping @ variables`."""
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
        return np.sqrt(self.variances.imus[:, noise.WHITE]) * np.reshape(assumed, (-1, 2))

    def sigmas(self, declared: BlockType, owner: int = 0, recording: int = 0) -> Floats:
        """Return the sigmas of a block's tangent. They are 0 if the block is fixed."""
        model = self.models[recording]
        dim, key = model.blocks.get(declared, owner).kind.dim, model.keys.of(declared, owner)
        if key not in self.linear.places:
            return np.zeros(dim)
        return np.sqrt(np.abs(np.diag(self.spread(self.linear.selection(key, dim)))))

    def block_estimates(self, recording: int = 0) -> Iterator[BlockEstimate]:
        """Yield each estimated block whose declaration says how to show it."""
        model = self.linear.models[recording]
        for declared in BLOCK_TYPES:
            for owner, entry in enumerate(model.blocks.entries[declared.field]):
                if declared.shown and (block := model.free.get(model.keys.of(declared, owner))):
                    labels, units = zip(*declared.shown.labels(entry), strict=True)
                    yield BlockEstimate(
                        name=declared.name,
                        owner=declared.owner_name(owner),
                        title=declared.shown.title.format(entry=entry),
                        labels=labels,
                        units=units,
                        value=block.value,
                        sigma=self.sigmas(declared, owner, recording),
                    )
