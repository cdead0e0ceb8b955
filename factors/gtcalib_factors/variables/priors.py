"""Priors on nuisance parameters, from the usual sizes that their blocks declare."""

from collections.abc import Iterator
from typing import Any

import gtsam
import numpy as np

from ..arrays import Floats
from .blocks import Block
from .declarations import BLOCK_TYPES, BlockType
from .estimate import Estimate
from .keys import Keys
from .kinds import DOUBLE
from .settings import Settings


def prior_whitening(declared: BlockType, nominal: Any) -> Floats:
    """Return the matrix that gives an error of the usual size a length of 1 in each direction."""
    if declared.prior is None:
        raise ValueError(f"{declared.name} declares no prior")
    sigmas = np.array(declared.prior.sigmas(nominal), float)
    return sigmas if sigmas.ndim == 2 else np.diag(1 / sigmas)


def prior_factor(
    declared: BlockType, key: int, nominal: Any, whitening: Floats
) -> gtsam.NonlinearFactor:
    """Make a stock prior around the value in `nominal`, which is an entry of an `Estimate`."""
    block = Block.of(declared, key, nominal)
    noise = gtsam.noiseModel.Gaussian.SqrtInformation(whitening, False)
    prior = gtsam.PriorFactorDouble if block.kind is DOUBLE else gtsam.PriorFactorVector
    return prior(key, block.kind.make(block.value), noise)


def scene_priors(
    guess: Estimate, settings: Settings, keys: Keys
) -> Iterator[gtsam.NonlinearFactor]:
    """Yield the prior of each variable of the scene that the settings free."""
    for declared in BLOCK_TYPES:
        if declared.of_scene and declared.prior and declared.is_free(settings, 0):
            nominal = declared.prior.nominal(getattr(guess, declared.field))
            whitening = prior_whitening(declared, nominal)
            yield prior_factor(declared, keys.of(declared), nominal, whitening)
