"""Give each of many ordinary rigs one fault, or none: is it named, or is the result right?"""

import argparse
import multiprocessing
import os
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from gtcalib import CalibrationError, Corners, Finding, Options, Recording, calibrate_imu_camera
from gtcalib.cli.calibrate import add_model_flags, model_options
from gtcalib.cli.flags import add_recording_flags
from gtcalib.findings import verdict_of
from gtcalib.simulation.ordinary import expected_extrinsics
from gtcalib.simulation.sensors import Simulation
from gtcalib_factors import ImuSamples
from gtcalib_factors.arrays import Floats
from gtcalib_factors.geometry import rotations

from .common import Extrinsics, difference
from .ordinary_rigs import ordinary_rig

Random = np.random.Generator
RIGHT = np.array([0.1, 3.0])  # In deg and mm.
# A warning or an error with one of these codes blames a part.
_BLAME = {
    *("camera-intrinsics", "imu-intrinsics", "imu-units", "imu-axes", "imu-saturation"),
    *("target-geometry", "board-shape", "board-moved", "rolling-shutter", "stabilisation"),
    *("clock-drift", "clock-step", "timestamps", "accel-delay", "bias-drift", "imu-spikes"),
    *("held-samples", "repeated-images", "imus-interleaved", "imu-quantisation"),
}


def _size(random: Random, low: float, high: float) -> float:
    return float(low * (high / low) ** random.random())


def _with_imu(simulation: Simulation, **changes: Floats) -> Recording:
    recording = simulation.recording()
    imu = recording.imu
    columns = {"stamp_ns": imu.stamp_ns, "gyro": imu.gyro, "accel": imu.accel} | changes
    return replace(recording, imu=ImuSamples(**columns))  # type: ignore[arg-type]


def _with_corners(simulation: Simulation, change: Callable[[int, Corners], Corners]) -> Recording:
    cameras = range(len(simulation.cameras))
    return Recording([change(i, simulation.corners(i)) for i in cameras], simulation.imu)


def _seconds(corners: Corners) -> Floats:
    return (corners.stamp_ns - corners.stamp_ns[0]) / 1e9


def clock_step(simulation: Simulation, random: Random) -> Recording:
    later = simulation.imu.time_s > random.uniform(10, 35)
    step_ns = round(_size(random, 2e6, 2e9))
    return _with_imu(simulation, stamp_ns=simulation.imu.stamp_ns + later * step_ns)


def exposure_step(simulation: Simulation, random: Random) -> Recording:
    at_s, step_ns = random.uniform(10, 35), round(random.choice([-1, 1]) * _size(random, 1e6, 15e6))
    return _with_corners(
        simulation, lambda _, c: replace(c, stamp_ns=c.stamp_ns + (_seconds(c) > at_s) * step_ns)
    )


def clock_drift(simulation: Simulation, random: Random) -> Recording:
    imu, rate = simulation.imu, random.choice([-1, 1]) * _size(random, 5e-5, 1e-3)
    return _with_imu(simulation, stamp_ns=imu.stamp_ns + (1e9 * rate * imu.time_s).astype(int))


def spikes(simulation: Simulation, random: Random) -> Recording:
    sensor, size = (("gyro", 1.0), ("accel", 10.0))[random.integers(2)]
    readings, count = getattr(simulation.imu, sensor).copy(), random.integers(1, 20)
    places = random.integers(len(readings), size=count), random.integers(3, size=count)
    readings[places] += size * _size(random, 1, 30) * random.choice([-1, 1], count)
    return _with_imu(simulation, **{sensor: readings})


def held_samples(simulation: Simulation, random: Random) -> Recording:
    imu, times = simulation.imu, random.integers(2, 8)
    held = np.arange(len(imu.gyro)) // times * times
    return _with_imu(simulation, gyro=imu.gyro[held], accel=imu.accel[held])


def accelerometer_axes(simulation: Simulation, random: Random) -> Recording:
    order, signs = random.permutation(3), random.choice([-1, 1], 3)
    signs[0] = -1 if (order == np.arange(3)).all() else signs[0]
    return _with_imu(simulation, accel=simulation.imu.accel[:, order] * signs)


def units(simulation: Simulation, random: Random) -> Recording:
    gyro, accel = ((57.29578, 1), (1, 1 / 9.80665), (1, -1 / 9.80665), (57.29578, 1 / 9.80665))[
        random.integers(4)
    ]
    return _with_imu(
        simulation, gyro=gyro * simulation.imu.gyro, accel=accel * simulation.imu.accel
    )


def repeated_images(simulation: Simulation, random: Random) -> Recording:
    every, length = random.integers(30, 200), random.integers(1, 13)

    def repeated(_: int, corners: Corners) -> Corners:
        stamps, first, counts = np.unique(corners.stamp_ns, return_index=True, return_counts=True)
        image = np.arange(len(stamps))
        shown = image - np.where(image % every <= length, image % every, 0)
        rows = np.concatenate([first[i] + np.arange(counts[i]) for i in shown])
        return Corners(np.repeat(stamps, counts[shown]), corners.ids[rows], corners.pixels[rows])

    return _with_corners(simulation, repeated)


class _Disturbed(Simulation):
    """The cameras see the board through a further transform on each side, which change in time."""

    def __init__(
        self, simulation: Simulation, left: Callable | None, right: Callable | None
    ) -> None:
        super().__init__(simulation.scenario)
        self._left, self._right = left, right

    def T_cam_board(self, camera: int, time_s: Floats) -> Floats:
        T = super().T_cam_board(camera, time_s)
        T = self._left(camera, time_s) @ T if self._left else T
        return T @ self._right(time_s) if self._right else T


def board_held(simulation: Simulation, random: Random) -> Recording:
    size, rates = np.radians(_size(random, 0.3, 3)), 2 * np.pi * random.uniform(0.1, 0.6, 3)
    phases = random.uniform(0, 2 * np.pi, 3)

    def sway(time_s: Floats) -> Floats:
        turn = rotations.exp(size * np.sin(time_s[..., None] * rates + phases))
        return rotations.transform(turn, 0.0)

    return _Disturbed(simulation, None, sway).recording()


def stabilised(simulation: Simulation, random: Random) -> Recording:
    imu, share, limit = simulation.imu, random.uniform(0.2, 0.9), np.radians(_size(random, 0.3, 3))
    fading = imu.period_s * np.exp(-imu.time_s[:1000] / _size(random, 0.1, 0.8))
    quick = np.column_stack([np.convolve(rate, fading)[: len(rate)] for rate in imu.gyro.T])
    imu_s = (
        imu.time_s - imu.seconds(simulation.frame_stamp_ns())[0] - simulation.scenario.shutter(0)[1]
    )

    def steadied(camera: int, time_s: Floats) -> Floats:
        own = quick @ simulation.scenario.T_cam_imu[camera][:3, :3].T * (1, 1, 0)
        shake = np.stack([np.interp(time_s, imu_s, axis) for axis in own.T], axis=-1)
        return rotations.transform(rotations.exp(limit * np.tanh(share * shake / limit)), 0.0)

    return _Disturbed(simulation, steadied, None).recording()


def board_part_time(simulation: Simulation, random: Random) -> Recording:
    last, period_s, share = (
        len(simulation.cameras) - 1,
        random.uniform(2, 6),
        random.uniform(0.4, 0.8),
    )

    def part(camera: int, c: Corners) -> Corners:
        seen = (_seconds(c) % period_s < share * period_s) | (camera != last)
        return Corners(c.stamp_ns[seen], c.ids[seen], c.pixels[seen])

    return _with_corners(simulation, part)


# Each kind, and the code that names it. None is for what is no fault.
KINDS: dict[str, tuple[Callable[[Simulation, Random], Recording], str | None]] = {
    "none": (lambda simulation, _: simulation.recording(), None),
    "board part-time": (board_part_time, None),
    "clock step": (clock_step, "clock-step"),
    "exposure step": (exposure_step, "clock-step"),
    "clock drift": (clock_drift, "clock-drift"),
    "spikes": (spikes, "imu-spikes"),
    "held samples": (held_samples, "held-samples"),
    "accelerometer's axes": (accelerometer_axes, "imu-axes"),
    "units": (units, "imu-units"),
    "repeated images": (repeated_images, "repeated-images"),
    "board held": (board_held, "board-moved"),
    "stabilised": (stabilised, "stabilisation"),
}


def options_of(words: list[str]) -> Options:
    """As the command line reads these flags."""
    parser = argparse.ArgumentParser()
    add_recording_flags(parser, bag=False)
    add_model_flags(parser)
    return model_options(parser.parse_args(words))


@dataclass(frozen=True)
class Trial:
    seed: int
    kind: str
    findings: tuple[Finding, ...]
    right: bool
    advice_works: bool  # Whether the result is right with the first doubt's `fix`, if it has one.

    @property
    def doubts(self) -> list[str]:
        return [finding.code for finding in self.findings if finding.severity != "info"]

    @property
    def named(self) -> str:
        """The true cause if it is among the findings, and otherwise the first doubt."""
        true = KINDS[self.kind][1]
        return true if true in [f.code for f in self.findings] else (*self.doubts, "nothing")[0]

    @property
    def is_served(self) -> bool:
        return self.right or self.named == KINDS[self.kind][1]

    @property
    def is_wrong_and_good(self) -> bool:
        return verdict_of(self.findings) == "good" and not self.right

    @property
    def blames_a_sound_part(self) -> bool:
        return bool(set(self.doubts) & _BLAME - {KINDS[self.kind][1]})


def trial(seed: int) -> Trial:
    kind, simulation = list(KINDS)[seed // 2 % len(KINDS)], ordinary_rig(seed)
    recording, scenario = (
        KINDS[kind][0](simulation, np.random.default_rng([seed, 11])),
        simulation.scenario,
    )

    def run(words: list[str]) -> tuple[tuple[Finding, ...], bool]:
        rig = simulation.cameras, scenario.imu, scenario.board
        try:
            result = calibrate_imu_camera(recording, *rig, replace(options_of(words), threads=1))
        except CalibrationError as error:
            return error.findings, False
        pairs = zip(result.cameras, expected_extrinsics(scenario), strict=True)
        errors = np.array(
            [difference(Extrinsics(c.T_cam_imu, 0), Extrinsics(T, 0)) for c, T in pairs]
        )
        return result.findings, bool((errors[:, :2] < RIGHT).all())

    findings, right = run([])
    fix = next((finding.fix for finding in findings if finding.severity != "info"), [])
    return Trial(seed, kind, findings, right, not fix or run(fix)[1])


def main() -> None:
    parser = argparse.ArgumentParser(prog="scripts/faults", description=__doc__)
    parser.add_argument("--rigs", type=int, default=200)
    parser.add_argument("--first", type=int, default=0, help="the first rig's seed")
    arguments = parser.parse_args()
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    with multiprocessing.get_context("spawn").Pool() as pool:
        trials = pool.map(trial, range(arguments.first, arguments.first + arguments.rigs), 1)
    print("| true cause | rigs | named | right |\n|---|---|---|---|")
    for kind in KINDS:
        own = [each for each in trials if each.kind == kind]
        named = ", ".join(f"{code} {n}" for code, n in Counter(t.named for t in own).most_common())
        print(f"| {kind} | {len(own)} | {named} | {sum(each.right for each in own)} |")
    for label, seeds in {
        "neither named nor right": [t.seed for t in trials if not t.is_served],
        "wrong and `good`": [t.seed for t in trials if t.is_wrong_and_good],
        "a sound part is blamed": [t.seed for t in trials if t.blames_a_sound_part],
        "the advice fails": [t.seed for t in trials if not t.advice_works],
    }.items():
        print(f"{label}: {len(seeds)} of {len(trials)}", *([f"(seeds {seeds})"] if seeds else []))


if __name__ == "__main__":
    main()
