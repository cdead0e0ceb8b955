"""Record what a release makes public, and keep files that it wrote, for tests/release.

Run this file by its path, so that it imports gtcalib from a clean git checkout of the release:

    PYTHONPATH=RELEASE:RELEASE/factors python scripts/programs/pin_release.py

It writes the folder tests/release/<version>-<commit>. The files in it are never edited.

The tests call the same functions on today's code, and compare. So add to `INPUTS` and `COMMANDS`
when a release gains a feature, but do not change or remove an entry.
"""

import argparse
import contextlib
import dataclasses
import inspect
import re
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import yaml

import gtcalib
import gtcalib_factors
from gtcalib.cli.main import _parser, main
from gtcalib_factors.camera.lens_models import LENS_MODELS

RELEASES = Path(__file__).resolve().parents[2] / "tests/release"
SNAPSHOT = "interface.yaml"
PACKAGES = ("gtcalib", "gtcalib_factors")
AN_OBJECT = "<an object>"  # Stored in place of a default that is not a plain value.
# Methods that are called, because they return an object that no attribute leads to.
CALLED_METHODS = ("residuals",)
UNLIMITED = float("inf")

# Files that a user would write. The plain recording is stored in the repository, so it is small.
INPUTS = {
    "plain.yaml": """\
imu0:
  gyroscope_noise_density: 1.7e-4
  accelerometer_noise_density: 2.0e-3
  gyroscope_random_walk: 2.0e-5
  accelerometer_random_walk: 3.0e-4
  update_rate: 125
target: {target_type: aprilgrid, tagCols: 3, tagRows: 3, tagSize: 0.15, tagSpacing: 0.3}
recording: {duration_s: 5, camera_rate_hz: 10, corner_noise_px: 0.1}
""",
    "rich.yaml": """\
cam0:
  camera_model: pinhole
  intrinsics: [400.0, 401.0, 322.0, 238.0]
  distortion_model: equidistant
  distortion_coeffs: [-0.02, 0.01, -0.003, 0.0]
  resolution: [640, 480]
  T_cam_imu: [[0, -1, 0, 0.045], [0, 0, -1, 0.012], [1, 0, 0, -0.028], [0, 0, 0, 1]]
  line_delay: 2.0e-5
imu0:
  <<: &noise
    gyroscope_noise_density: 1.7e-4
    accelerometer_noise_density: 2.0e-3
    gyroscope_random_walk: 2.0e-5
    accelerometer_random_walk: 3.0e-4
    update_rate: 200
  accelerometers: {M: [[1.01, 0, 0], [0.004, 0.99, 0], [-0.003, 0.002, 1.005]]}
  gyroscopes: {M: [[0.995, 0, 0], [0.002, 1.008, 0], [0.001, -0.003, 1.002]]}
imu1:
  <<: *noise
  T_i_b: [[0, 1, 0, 0.05], [-1, 0, 0, -0.03], [0, 0, 1, 0.02], [0, 0, 0, 1]]
  time_offset: 0.004
recording: {duration_s: 12, corner_noise_px: 0.1}
""",
    "still.yaml": """\
recording: {duration_s: 70, camera_rate_hz: 0.5, turn_scale: [0, 0, 0], move_scale: 0}
""",
    "unsynchronized.yaml": """\
cam0:
  camera_model: pinhole
  intrinsics: [400.0, 401.0, 322.0, 238.0]
  distortion_model: radtan
  distortion_coeffs: [-0.2, 0.05, 0.0, 0.0]
  resolution: [640, 480]
  T_cam_imu: [[0, -1, 0, 0.045], [0, 0, -1, 0.012], [1, 0, 0, -0.028], [0, 0, 0, 1]]
  rate_hz: 8
  phase_s: 0.01
  timeshift_cam_imu: 0.02
recording: {duration_s: 5}
""",
    "prior.yaml": """\
cam0:
  T_cam_imu:
  - [0.020067713, -0.999750136, -0.009846458, 0.05]
  - [0.014894620, 0.010146295, -0.999837588, 0.02]
  - [0.999687670, 0.019917795, 0.015094511, -0.03]
  - [0, 0, 0, 1]
  timeshift_cam_imu: 0.012
  sigma: {rotation_deg: 0.05, translation_m: [0.0002, 0.0003, 0.0004], timeshift_s: 0.0001}
""",
    "tolerances.yaml": """\
reference: plain/truth.yaml
rotation_deg: 0.5
translation_m: 0.003
timeshift_s: 0.001
reprojection_px: 0.4
allow_warnings: true
""",
    "devices.csv": "device,bag\nunit,plain/recording\n",
}
_BAG, _TARGET = "--bag plain/recording", "--target plain/target.yaml"
_RIG = f"--cams plain/camchain.yaml --imu plain/imu.yaml {_TARGET}"
EXPORT_FORMATS = ("openvins", "vins-fusion", "orb-slam3", "basalt", "euroc", "ros")
# Each command, and the exit status that it must have.
COMMANDS = {
    **{
        f"simulate --scenario {name}.yaml --output-dir {name}": 0
        for name in ("plain", "rich", "still")
    },
    "simulate --scenario unsynchronized.yaml --ordinary --output-dir ordinary": 0,
    "target --output-dir board": 0,
    f"calibrate {_BAG} {_RIG}": 0,
    f"calibrate {_BAG} {_RIG} --prior prior.yaml --output-dir with-prior": 0,
    f"calibrate {_BAG} {_RIG} --paper-model --output-dir paper": 0,
    f"calibrate {_BAG} {_RIG} --paper-model --prior prior.yaml --output-dir paper-with-prior": 0,
    f"calibrate {_BAG} {_TARGET} --cams plain/camchain.yaml --output-dir no-imu-file": 0,
    f"calibrate {_BAG} {_RIG} --gyro-scale 57.3 --output-dir failed": 1,
    "calibrate --bag rich/recording --cams rich/camchain.yaml --imu rich/imu.yaml rich/imu1.yaml"
    " --target rich/target.yaml --rolling-shutter --refine-intrinsics"
    " --imu-models scale-misalignment-size-effect scale-misalignment": 0,
    f"cameras {_BAG} {_TARGET} --models pinhole-radtan": 0,
    "allan --bag still/recording": 0,
    f"fleet devices.csv {_RIG} --tolerances tolerances.yaml --workers 1 --output-dir fleet": 0,
    **{
        f"export plain/recording-result.json --format {name} --output-dir exports/plain/{name}": 0
        for name in EXPORT_FORMATS
    },
    "export rich/recording-result.json --format openvins --output-dir exports/rich/openvins": 0,
}
KEPT = (
    "prior.yaml",
    "tolerances.yaml",
    "plain/recording/**/*.*",
    "plain/*.yaml",
    "rich/*.yaml",
    "ordinary/*.yaml",
    "board/*.yaml",
    "*/*.json",
    "still/recording-imu.yaml",
    "fleet/fleet.csv",
    "fleet/unit/fleet-record.json",
    "exports/**/*.*",
)


def write_outputs(folder: Path) -> None:
    """Run `COMMANDS` in an empty folder. All paths are relative, so no output names the folder."""
    for name, text in INPUTS.items():
        (folder / name).write_text(text, encoding="utf-8")
    with contextlib.chdir(folder):
        for command, expected in COMMANDS.items():
            if (status := main(command.split())) != expected:
                raise RuntimeError(f"gtcalib {command}: ended with {status}, not {expected}")


def exported() -> dict[str, Any]:
    """Return the public objects of both packages, each under `package.name`."""
    return {
        f"{package.__name__}.{name}": getattr(package, name)
        for package in (gtcalib, gtcalib_factors)
        for name in package.__all__
    }


def examples(simulation: Path) -> dict[str, Any]:
    """Make an instance of each public class, through public names only, keyed by class name."""
    bag, cams, imu, target = (
        simulation / name for name in ("recording", "camchain.yaml", "imu.yaml", "target.yaml")
    )
    calibration = gtcalib.calibrate_imu_camera(bag, cams, imu, target)
    problem = gtcalib.build_problem(bag, cams, imu, target)
    measurements, estimate = problem.measurements, problem.estimate()
    samples, noise, views = measurements.imus[0], measurements.noises[0], measurements.cameras[0]
    finding = gtcalib.Finding("poor-fit", "error", "An example.")
    corners = gtcalib.Corners(np.array([0]), np.array([0]), np.zeros((1, 2)))
    instances = [
        gtcalib.AprilGrid(6, 6, 0.088, 0.3),
        gtcalib.Charuco(7, 5, 0.04, 0.03, "DICT_4X4_50"),
        gtcalib.Checkerboard(7, 6, 0.05, 0.05),
        gtcalib.CircleGrid(7, 6, 0.05, False),
        calibration,
        gtcalib.CalibrationError(finding),
        gtcalib.InputError("An example."),
        finding,
        gtcalib.read_camchain(cams)[0],
        gtcalib.read_imu(imu),
        corners,
        gtcalib.Images(np.array([0]), [np.zeros((4, 4), np.uint8)]),
        gtcalib.Recording([corners], samples),
        gtcalib.Options(),
        gtcalib_factors.Problem(measurements, estimate),
        gtcalib_factors.CondensedFactor(measurements, estimate),
        gtcalib_factors.Solution(problem),
        gtcalib_factors.BoardShape.flat(views.points),
        gtcalib_factors.ImuCalibration(),
        gtcalib_factors.Keys(),
        gtcalib_factors.Settings(),
        gtcalib_factors.RollingShutter(
            line_delay_key=0,
            height=480,
            T_imu_cam=np.eye(4),
            angular_acceleration=np.zeros(3),
            acceleration=np.zeros(3),
        ),
        gtcalib_factors.preintegrate(samples, samples.stamp_ns[0], samples.stamp_ns[5], noise),
        *(measurements, estimate, samples, noise, views, views.lens, problem.gravity_chart),
        calibration.convergence,
    ]
    return {public_types(type(instance))[0]: instance for instance in instances}


def _is_ours(kind: type) -> bool:
    return kind.__module__.partition(".")[0] in PACKAGES


def public_types(kind: type) -> list[str]:
    """List `kind` and its bases, as far as users can name them in `isinstance` or `except`."""
    ours = {value: name for name, value in exported().items()}
    return [
        ours.get(base) or f"{base.__module__.partition('.')[0]}.{base.__name__}"
        for base in kind.__mro__
        if base in ours or base.__module__.startswith("gtsam") or base in (ValueError, RuntimeError)
    ]


def parameters(function: Callable[..., Any]) -> list[dict[str, Any]]:
    """List each parameter's name and kind, and its default if it has one."""
    if isinstance(function, type) and not inspect.isfunction(function.__init__):  # type: ignore[misc]
        return []  # An exception with Python's own constructor, which has no signature.
    return [
        {"name": entry.name, "kind": entry.kind.description}
        | ({} if entry.default is entry.empty else {"default": entry.default})
        for entry in inspect.signature(function).parameters.values()
    ]


def _stored_default(value: Any) -> Any:
    """Convert a default to a plain value. One of a subclass of float, str or tuple counts too."""
    if isinstance(value, tuple):
        items = [_stored_default(item) for item in value]
        return AN_OBJECT if AN_OBJECT in items else items
    for kind in (bool, int, float, str):
        if isinstance(value, kind):
            return kind(value)
    return None if value is None else AN_OBJECT


def _stored_parameters(function: Callable[..., Any]) -> list[dict[str, Any]]:
    return [
        {key: _stored_default(value) for key, value in entry.items()}
        for entry in parameters(function)
    ]


def _names() -> dict[str, Any]:
    names: dict[str, Any] = {}
    for name, value in exported().items():
        names[name] = {"parameters": _stored_parameters(value)}
        if dataclasses.is_dataclass(value):
            names[name]["fields"] = [field.name for field in dataclasses.fields(value)]
    return names


def _objects(path: str, value: Any, is_example: bool = False) -> Iterator[tuple[str, Any]]:
    """Yield the path and the members of `value`, and of every object that it leads to."""
    kind = type(value)
    if isinstance(value, tuple | list) and value:
        yield from _objects(f"{path}[0]", value[0])
    elif isinstance(value, Mapping) and value:
        yield path, {"keys": list(value)}
    elif (types := public_types(kind)) and not is_example:
        yield path, {"types": types}  # Its members are GTSAM's, or are listed with its example.
    elif _is_ours(kind) and not isinstance(value, float | str):
        declared = [name for base in kind.__mro__ if _is_ours(base) for name in vars(base)]
        public = sorted(name for name in {*declared, *vars(value)} if not name.startswith("_"))
        members = {name: getattr(value, name) for name in public}
        methods = {
            name: _stored_parameters(member)
            for name, member in members.items()
            if inspect.isroutine(member) and name not in vars(value)
        }
        attributes = [name for name in public if name not in methods]
        entry = {"types": types, "attributes": attributes, "methods": methods}
        yield path, {key: content for key, content in entry.items() if content}
        for name in attributes:
            yield from _objects(f"{path}.{name}", members[name])
        for name in sorted(methods.keys() & CALLED_METHODS):
            yield from _objects(f"{path}.{name}()", members[name]())


def stated_options() -> list[str]:
    """List the options that `Options.stated` reports when the user sets them to their defaults."""
    defaults = {entry["name"]: entry["default"] for entry in _stored_parameters(gtcalib.Options)}
    given: dict[str, Any] = {
        name: tuple(value) if isinstance(value, list) else value for name, value in defaults.items()
    }
    given["corner_sigma_px"] = 1.0  # Its default is None, which means that it was not set.
    return list(gtcalib.Options(**given).stated)


def graph_keys() -> dict[str, dict[str, int]]:
    """List the default GTSAM keys. A member that takes indices is called with 2, or 2 and 3."""
    keys = gtcalib_factors.Keys()
    variants = {
        "Keys()": keys,
        "Keys().for_recording(1)": keys.for_recording(1),
        "Keys().for_recording(2, own_clocks=True)": keys.for_recording(2, own_clocks=True),
    }
    found: dict[str, dict[str, int]] = {label: {} for label in variants}
    for label, variant in variants.items():
        for field in dataclasses.fields(variant):
            member = getattr(variant, field.name)
            if callable(member):
                indices = (2, 3)[: len(parameters(member))]
                found[label][f"{field.name}({', '.join(map(str, indices))})"] = member(*indices)
            else:
                found[label][field.name] = member
    return found


def _argument(action: argparse.Action) -> dict[str, Any]:
    """Describe one argument. `values` holds the least and the most values that it takes."""
    counts: dict[Any, list[Any]] = {
        None: [1, 1],
        "?": [0, 1],
        "*": [0, UNLIMITED],
        "+": [1, UNLIMITED],
    }
    entry = {
        "values": counts.get(action.nargs, [action.nargs] * 2),
        "required": action.required,
        "choices": list(action.choices or ()),
        "aliases": action.option_strings[1:],
    }
    return {key: value for key, value in entry.items() if value}


def commands() -> dict[str, dict[str, Any]]:
    """List each command's arguments: a flag by its spelling, a positional one as `argument N`."""
    parsers, found = {"gtcalib": _parser()}, {}
    for action in parsers["gtcalib"]._actions:
        if isinstance(action, argparse._SubParsersAction):
            parsers |= {f"gtcalib {name}": parser for name, parser in action.choices.items()}
    for name, parser in parsers.items():
        actions = [a for a in parser._actions if not isinstance(a, argparse._SubParsersAction)]
        positional = [action for action in actions if not action.option_strings]
        found[name] = {
            **{f"argument {i}": _argument(action) for i, action in enumerate(positional, 1)},
            **{a.option_strings[0]: _argument(a) for a in actions if a.option_strings},
        }
    return found


def finding_codes() -> list[str]:
    """List the codes that both docs/troubleshooting.md and the source contain."""
    package = Path(gtcalib.__file__).parent
    source = "".join(path.read_text(encoding="utf-8") for path in package.rglob("*.py"))
    manual = (package.parent / "docs/troubleshooting.md").read_text(encoding="utf-8")
    return sorted(code for code in re.findall(r"### `(.*)`", manual) if f'"{code}"' in source)


def interface(simulation: Path) -> dict[str, Any]:
    instances = examples(simulation)
    classes = {name for name, value in exported().items() if isinstance(value, type)}
    if missing := classes - instances.keys():
        raise RuntimeError(f"add an instance of {', '.join(sorted(missing))} to `examples`")
    return {
        "names": _names(),
        "objects": {
            path: entry
            for name in sorted(instances)
            for path, entry in _objects(name, instances[name], is_example=True)
        },
        "stated_options": stated_options(),
        "graph_keys": graph_keys(),
        "commands": commands(),
        "lens_models": list(LENS_MODELS),
        "finding_codes": finding_codes(),
    }


def _commit_of(checkout: Path) -> str:
    """Return the checkout's commit, and refuse a checkout that differs from it."""

    def git(*arguments: str) -> str:
        return subprocess.check_output(["git", "-C", checkout, *arguments], text=True).strip()

    if git("status", "--porcelain"):
        raise SystemExit(f"{checkout} has uncommitted changes. Pin a clean checkout.")
    return git("rev-parse", "--short=7", "HEAD")


def _check_modules_are_from(checkout: Path) -> None:
    """Refuse a run in which an installed gtcalib supplied a module in place of the release."""
    for name, module in list(sys.modules.items()):
        ours = name.partition(".")[0] in PACKAGES
        if ours and not Path(inspect.getfile(module)).is_relative_to(checkout):
            raise SystemExit(
                f"{name} was imported from outside {checkout}. Put that folder and its factors "
                "folder on PYTHONPATH."
            )


def pin() -> None:
    checkout = Path(gtcalib.__file__).parents[1]
    release = RELEASES / f"{gtcalib.__version__}-{_commit_of(checkout)}"
    if release.exists():
        raise SystemExit(f"{release} exists already. A release is pinned once.")
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        write_outputs(scratch)
        content = interface(scratch / "plain")
        _check_modules_are_from(checkout)
        for path in (path for pattern in KEPT for path in scratch.glob(pattern)):
            copy = release / path.relative_to(scratch)
            copy.parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(path, copy)
    heading = f"# What gtcalib {release.name} made public, by {Path(__file__).name}.\n"
    text = yaml.safe_dump(content, sort_keys=False, default_flow_style=None, width=100)
    (release / SNAPSHOT).write_text(heading + text, encoding="utf-8")
    print(f"Pinned {checkout} in {release}")


if __name__ == "__main__":
    pin()
