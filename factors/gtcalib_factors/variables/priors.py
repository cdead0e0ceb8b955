"""Priors on the flaws of real rigs, from the usual sizes that their blocks declare."""

from typing import Any

import gtsam
import numpy as np

from ..arrays import Floats
from .blocks import Block
from .declarations import BlockType
from .kinds import DOUBLE


def usual_whitening(declared: BlockType, flawless: Any) -> Floats:
    """The matrix that gives a flaw of the usual size a length of about 1 in each direction."""
    if declared.usual is None:
        raise ValueError(f"{declared.name} is no flaw, so it has no usual size")
    usual = np.array(declared.usual(flawless), float)
    return usual if usual.ndim == 2 else np.diag(1 / usual)


def usual_prior(
    declared: BlockType, key: int, flawless: Any, widened: float = 1.0, also: Floats | None = None
) -> gtsam.NonlinearFactor:
    """A stock prior around the value in `flawless`, which is an entry of an `Estimate`.

    `also` are further whitened rows on the same variable.
    """
    block, root = Block.of(declared, key, flawless), usual_whitening(declared, flawless) / widened
    if also is not None:
        root = np.asarray(np.linalg.qr(np.vstack([also, root]), mode="r"))
    noise = gtsam.noiseModel.Gaussian.SqrtInformation(root, False)
    prior = gtsam.PriorFactorDouble if block.kind is DOUBLE else gtsam.PriorFactorVector
    return prior(key, block.kind.make(block.value), noise)
