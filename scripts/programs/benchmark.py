"""Times and memory, in the yardsticks P and D. Run it on an idle machine."""

import argparse
import shutil
import statistics
import tempfile
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path

import numpy as np
import yaml

from gtcalib import build_problem
from gtcalib.rig.document import format_document
from gtcalib_factors import optimize

from . import common, peer
from .commit_benchmark import against
from .common import DATA, EUROC, TUMVI, TUMVI_CORNERS
from .fleet_benchmark import fleet
from .yardsticks import Figures, image_files, measure_d, measure_p, run_gtcalib, timed_calibration


def _median(runs: int, run: Callable[[], Figures]) -> Figures:
    results = [run() for _ in range(runs)]
    return {key: statistics.median(result[key] for result in results) for key in results[0]}


def _row(label: str, seconds: float, yardstick_s: float, unit: str, remark: str = "") -> None:
    print(
        f"| {label} | {seconds:.3f} s | {seconds / yardstick_s:.2f} {unit} | {remark} |", flush=True
    )


def _heading(title: str, *columns: str) -> None:
    columns = columns or ("time", "ratio", "")
    print(f"\n| {title} | {' | '.join(columns)} |\n{'|---' * (len(columns) + 1)}|")


def _between(
    measure: Callable[[], float], work: Callable[[], dict[str, Figures]]
) -> tuple[float, dict[str, Figures]]:
    """The yardstick is the mean of one measurement before the work and one after."""
    before, figures = measure(), work()
    return (before + measure()) / 2, figures


def _variants(name: str, runs: int, variants: Mapping[str, Sequence[object]]) -> dict[str, Figures]:
    folder = DATA / name
    return {
        label: _median(runs, partial(timed_calibration, folder, folder, flags))
        for label, flags in variants.items()
    }


def corners(runs: int) -> None:
    variants = {
        "default": (),
        "5 Hz": ("--bag-freq", 5),
        "one thread": ("--threads", 1),
        "per-frame graph": ("--graph", "per-frame"),
    }
    for name in (EUROC, TUMVI_CORNERS):
        p, figures = _between(
            partial(measure_p, common.load_corners(name)), partial(_variants, name, runs, variants)
        )
        _heading(f"{name}, P = {p:.3f} s")
        default = figures.pop("default")
        _row("whole process", default["process"], p, "P", f"{default['peak_mb']:.0f} MB")
        _row("initial guess", default["initialize"], p, "P")
        for stage in ("solve", "refine", "checks"):
            _row(stage, default[stage], p, "P")
        for label, other in figures.items():
            _row(
                f"solve, {label}",
                other["solve"],
                p,
                "P",
                f"{other['solve'] / default['solve']:.2f} x",
            )


def options(runs: int) -> None:
    rich = ("--imu-models", "scale-misalignment", "--rolling-shutter", "--refine-intrinsics")
    for name in (EUROC, TUMVI_CORNERS):
        with tempfile.TemporaryDirectory() as work:
            # The recordings have one IMU, so a copy of it stands in for a second.
            folder, twin = DATA / name, Path(work)
            for entry, original in (
                ("cam0", "cam0"),
                ("cam1", "cam1"),
                ("imu0", "imu0"),
                ("imu1", "imu0"),
            ):
                (twin / entry).symlink_to(folder / "mav0" / original)
            (twin / "imu1.yaml").write_text(
                (folder / "imu.yaml").read_text().replace("/imu0", "/imu1")
            )
            flags: list[Sequence[object]] = [rich[:2], rich[2:3], rich[3:], rich]
            flags += [
                ("--imu-models", "scale-misalignment-size-effect"),
                ("--per-camera-timeshift",),
            ]
            flags += [("--bias-model", "random-walk"), ("--integration", "rk4")]
            variants = {" ".join(map(str, entry)): entry for entry in flags} | {
                "two IMUs": ("--bag", twin, "--imu", folder / "imu.yaml", twin / "imu1.yaml"),
                "the recording twice": ("--bag", folder, folder),
            }
            variants = {label: (*entry, "--paper-model") for label, entry in variants.items()}
            p, figures = _between(
                partial(measure_p, common.load_corners(name)),
                partial(_variants, name, runs, variants),
            )
        _heading(f"solve, {name}, P = {p:.3f} s")
        for label, timing_s in figures.items():
            _row(label, timing_s["solve"], p, "P")


def images(runs: int) -> None:
    folder = DATA / TUMVI

    def work() -> dict[str, Figures]:
        with tempfile.TemporaryDirectory() as cache:
            first = timed_calibration(folder, folder, environment={"NUMBA_CACHE_DIR": cache})
        return {"first": first} | _variants(TUMVI, runs, {"later": (), "one": ("--threads", 1)})

    d, figures = _between(partial(measure_d, folder), work)
    first, later = figures["first"], figures["later"]
    _heading(f"{TUMVI}, D = {d:.3f} s")
    _row("whole process", later["process"], d, "D", f"{later['peak_mb']:.0f} MB")
    _row("of which sigmas, checks and report", later["checks"] + later["report"], d, "D")
    _row("of which detection", later["detect"], d, "D")
    _row("whole process, one thread", figures["one"]["process"], d, "D")
    _row(
        "first run, over a later one",
        first["process"] - later["process"],
        d,
        "D",
        f"{first['peak_mb']:.0f} MB",
    )


def peers(_: int) -> None:
    _heading("stock parts")
    for name in (EUROC, TUMVI_CORNERS):
        problem = build_problem(DATA / name, *common.rig_files(DATA / name))
        p, result = measure_p(common.load_corners(name)), peer.solve(problem)
        optimize(problem)
        ours = np.linalg.inv(problem.estimate().T_imu_cam[0])
        apart = common.difference(
            common.Extrinsics(ours, 0), common.Extrinsics(result.T_cam0_imu, 0)
        )
        _row(f"{name}: build the graph", result.build_s, p, "P")
        _row(
            f"{name}: optimize",
            result.optimize_s,
            p,
            "P",
            "{:.3f} deg, {:.2f} mm from gtcalib".format(*apart),
        )
    seconds, found = peer.detect(image_files(DATA / TUMVI))
    _row(f"{TUMVI}: detect", seconds, measure_d(DATA / TUMVI), "D", f"{found:.0f} corners an image")


def _scaling(runs: int, cases: Sequence[tuple[str, tuple[int, int] | None, int]]) -> None:
    """Simulated, with one camera for the images, to keep the files to a few gigabytes."""
    _heading("simulated", "process", "detect", "initial guess", "solve", "refine", "memory")
    scenario = yaml.safe_load((common.ROOT / "datasets/demo/scenario.yaml").read_text())
    lens = np.array(scenario["cam0"]["intrinsics"]) / scenario["cam0"]["resolution"][0]
    for form, size, duration_s in cases:
        work = Path(tempfile.mkdtemp())
        try:
            flags: list[object] = ["--format", form, "--duration", duration_s, "--output-dir", work]
            if size:
                intrinsics = [*(lens[:2] * size[0]).tolist(), size[0] / 2, size[1] / 2]
                camera = scenario["cam0"] | {"resolution": list(size), "intrinsics": intrinsics}
                (work / "scenario.yaml").write_text(format_document({"cam0": camera}))
                flags += ["--scenario", work / "scenario.yaml"]
            run_gtcalib(["simulate", *flags])
            bag = work / ("recording.bag" if form == "bag" else "recording")
            figures = _median(runs, partial(timed_calibration, bag, work))
        finally:
            shutil.rmtree(work)
        stages = "process", "detect", "initialize", "solve", "refine"
        times = (f"{figures[key]:.2f} s" for key in stages)
        label = f"{form}{', {} x {}'.format(*size) if size else ''}, {duration_s} s"
        print(f"| {label} | {' | '.join(times)} | {figures['peak_mb']:.0f} MB |", flush=True)


def length(runs: int) -> None:
    forms = ("corners", None), ("images", (640, 360)), ("bag", (640, 360))
    _scaling(runs, [(form, size, seconds) for form, size in forms for seconds in (72, 720)])


def pixels(runs: int) -> None:
    sizes = (960, 540), (3840, 2160)
    _scaling(runs, [(form, size, 5) for form in ("images", "bag") for size in sizes])


def cameras(runs: int) -> None:
    folder = DATA / TUMVI

    def process(*command: object) -> Figures:
        with tempfile.TemporaryDirectory() as output:
            files = "--bag", folder, "--target", folder / "target.yaml", "--output-dir", output
            return {"process": run_gtcalib([*command, *files]).seconds}

    commands = [
        ("cameras", "--models", model) for model in ("pinhole-equi", "ds-none", "omni-radtan")
    ]
    commands += [("calibrate", "--models", "pinhole-equi")]
    d, figures = _between(
        partial(measure_d, folder),
        lambda: {" ".join(c): _median(runs, partial(process, *c)) for c in commands},
    )
    _heading(f"whole process, {TUMVI}, D = {d:.3f} s")
    for label, entry in figures.items():
        _row(label, entry["process"], d, "D")


def main() -> None:
    parts = {
        part.__name__: part
        for part in (corners, images, options, cameras, peers, length, pixels, fleet)
    }
    parser = argparse.ArgumentParser(prog="scripts/benchmark", description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"of {', '.join(parts)} (default: the first five)")
    parser.add_argument("--runs", type=int, default=3, help="for each median (default: 3)")
    parser.add_argument("--against", metavar="COMMIT", help="time it in turn with this checkout")
    arguments = parser.parse_args()
    names = arguments.parts or ([] if arguments.against else list(parts)[:5])
    if unknown := set(names) - parts.keys():
        parser.error(f"unknown: {', '.join(unknown)}")
    if arguments.against or set(names) - {"length", "pixels", "fleet"}:
        common.require_data()
        timed_calibration(DATA / TUMVI, DATA / TUMVI, ["--bag-freq", 2])  # Compiles the kernels.
    for name in names:
        parts[name](arguments.runs)
    if arguments.against:
        against(arguments.against, arguments.runs)


if __name__ == "__main__":
    main()
