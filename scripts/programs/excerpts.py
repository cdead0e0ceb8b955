"""Calibrate random excerpts of the real recordings, and compare each with the whole recording."""

import argparse
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from gtcalib import Calibration, Camera, Corners, Recording, read_camchain

from . import common
from .common import DATA, EUROC, TUMVI_CORNERS
from .trials import Trial, add_arguments, calibrate, covered, print_verdicts, run_trials

_TAGS = 6  # On each side of both boards.


@cache
def _load(name: str) -> tuple[Recording, list[Camera]]:
    return common.load_corners(name), list(read_camchain(DATA / name / "camchain.yaml"))


@dataclass(frozen=True)
class Excerpt:
    """Some seconds of the first `cameras`, with the corners of `tags` by `tags` of the board."""

    name: str
    from_s: float = 0.0
    to_s: float = np.inf
    tags: int = _TAGS
    cameras: int = 2

    @classmethod
    def random(cls, seed: int) -> "Excerpt":
        random, name = np.random.default_rng([seed, 19]), (TUMVI_CORNERS, EUROC)[seed % 2]
        duration_s = random.integers(12, 31)
        from_s = random.integers(_load(name)[0].imu.time_s[-1] - duration_s + 1)
        tags, cameras = random.integers([4, 1], [_TAGS + 1, 3]).tolist()
        return cls(name, float(from_s), float(from_s + duration_s), tags, cameras)

    def __str__(self) -> str:
        kind = "mono" if self.cameras == 1 else "stereo"
        return f"{self.name} {self.from_s:g} to {self.to_s:g} s, {self.tags} tags, {kind}"

    def calibrate(self) -> Calibration:
        (whole, cameras), kept = _load(self.name), []
        for own in whole.cameras[: self.cameras]:
            assert isinstance(own, Corners)
            stamp_ns, ids, pixels = map(np.asarray, (own.stamp_ns, own.ids, own.pixels))
            time_s, place = (stamp_ns - whole.imu.stamp_ns[0]) / 1e9, np.divmod(ids // 4, _TAGS)
            keep = (time_s >= self.from_s) & (time_s <= self.to_s)
            keep &= np.maximum(*place) < self.tags
            kept.append(Corners(stamp_ns[keep], ids[keep], pixels[keep]))
        files = common.rig_files(DATA / self.name)[1:]
        return calibrate(replace(whole, cameras=kept), cameras[: self.cameras], *files)


@cache
def _reference(name: str) -> Calibration:
    return Excerpt(name).calibrate()


def compare(excerpt: Excerpt) -> Trial:
    cameras = _reference(excerpt.name).cameras[: excerpt.cameras]
    expected = [(camera.T_cam_imu, camera.timeshift_cam_imu) for camera in cameras]
    return Trial.of(str(excerpt), excerpt.calibrate, expected)


def trial(seed: int) -> Trial:
    return compare(Excerpt.random(seed))


def main() -> None:
    parser = argparse.ArgumentParser(prog="scripts/excerpts", description=__doc__)
    parser.add_argument("--excerpts", type=int, default=200)
    add_arguments(parser)
    arguments = parser.parse_args()
    common.require_data()
    trials = run_trials(trial, arguments.excerpts, arguments)
    print_verdicts(trials)
    print("\n| recording | RMS in sigmas: all | rotation | translation | time | within 2 sigma |")
    print("|---" * 6 + "|")
    for name in (TUMVI_CORNERS, EUROC, ""):
        own = [t for t in trials if t.name.startswith(name) and t.verdict != "failed"]
        if own:
            ratios = np.vstack([t.errors / t.sigmas for t in own])
            rms = (np.sqrt(np.mean(ratios[:, part] ** 2)) for part in np.s_[:, :3, 3:6, 6:])
            cells = " | ".join(f"{value:.2f}" for value in rms)
            print(f"| {name or 'both'} | {cells} | {covered(own):.1%} |")


if __name__ == "__main__":
    main()
