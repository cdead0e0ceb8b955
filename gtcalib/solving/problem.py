"""The graph of the first solve, from the recordings' measurements and initial guesses."""

from collections.abc import Collection, Mapping, Sequence

import numpy as np

from gtcalib_factors import Estimate, Keys, Measurements, Problem
from gtcalib_factors.variables import scene_priors

from ..alignment.guess import with_calibration_of
from ..plan import Plan
from ..rig.prior import CameraPrior
from .absorption import Absorption
from .priors import add_user_priors

Guesses = Sequence[tuple[Measurements, Estimate]]  # For each recording.

_SAME_CLOCKS_S = 0.02  # Time offsets that differ by more mean that a clock was reset in between.


def shares_clocks(guess: Estimate, first: Estimate) -> bool:
    offsets = [
        np.append(e.timeshift_s, [imu.time_offset_s for imu in e.imus]) for e in (guess, first)
    ]
    return bool(np.abs(offsets[0] - offsets[1]).max() < _SAME_CLOCKS_S)


def make_problem(
    guesses: Guesses,
    priors: Mapping[int, CameraPrior],
    plan: Plan,
    keys: Keys = Keys(),
    own_clocks: Collection[int] = (),
) -> Problem:
    """Make one graph of all recordings, which share their calibration.

    A recording has time offsets of its own if its clocks were reset, or if `own_clocks` lists it.
    With an IMU this is the paper's model. Without one, no refinement follows, so the nuisance
    parameters are free from the start.
    """
    first, settings = guesses[0][1], plan.options if plan.setup.imus else plan.settings
    problem = Problem(*guesses[0], settings, keys)
    for index, (measurements, guess) in enumerate(guesses[1:], 1):
        shared = index not in own_clocks and shares_clocks(guess, first)
        own = keys.for_recording(index, own_clocks=not shared)
        problem.add_recording(measurements, with_calibration_of(guess, first, shared), own)
    for factor in () if plan.setup.imus else scene_priors(first, settings, keys):
        problem.graph.add(factor)
    add_user_priors(problem, first, priors, Absorption())
    return problem
