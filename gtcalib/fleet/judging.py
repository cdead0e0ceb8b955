"""Pass or fail each device against the tolerances, and find those that stand out."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from gtcalib_factors import geometry
from gtcalib_factors.arrays import Floats
from gtcalib_factors.layout import span

from ..rig.document import read_document
from ..rig.stored import changes, read_extrinsics, sizes
from .running import CAMERA_NUMBERS, Outcome

# Each key of a tolerance file, and the factor that converts its value to UNITS.
LIMITS = {"rotation_deg": 1.0, "translation_m": 1e3, "timeshift_s": 1e3, "reprojection_px": 1.0}
UNITS = ("deg", "mm", "ms", "px")
_KINDS = ["rotation"] * 3 + ["translation"] * 3 + ["time offset", "reprojection error"]
_OUTLIER_SIGMAS = 6.0
_MIN_DEVICES = 5  # In a smaller fleet, no device stands out.
_SIGMA_PER_MAD = 1.4826  # For a normal distribution; MAD is the median absolute deviation.


@dataclass(frozen=True, eq=False)
class Tolerances:
    limits: Floats = field(default_factory=lambda: np.full(4, np.inf))  # In UNITS.
    reference: Floats | None = None  # For each camera: T_cam_imu by rows, and the time offset.
    allow_warnings: bool = False


def read_tolerances(path: Path) -> Tolerances:
    document, known = read_document(path), [*LIMITS, "reference", "allow_warnings"]
    if unknown := document.content.keys() - set(known):
        raise document.error(f"{min(unknown)} is unknown. The keys are {', '.join(known)}")
    limits = np.array(
        [
            document.number(key) * scale if key in document else np.inf
            for key, scale in LIMITS.items()
        ]
    )
    if (limits <= 0).any():
        raise document.error("each limit must be above 0")
    reference = None
    if "reference" in document:
        cameras = read_extrinsics(path.parent / document.text("reference"))
        reference = np.array(
            [np.append(camera.T_cam_imu, camera.timeshift_s) for camera in cameras]
        )
    return Tolerances(limits, reference, document.switch("allow_warnings"))


@dataclass(frozen=True, eq=False)
class Judgement:
    outcome: Outcome
    deviations: Floats | None  # The largest over the cameras, in UNITS.
    faults: list[str]
    stands_out: list[str]

    @property
    def result(self) -> str:
        return "fail" if self.faults else "pass"


def _poses(values: Floats) -> Floats:
    return values[..., span(CAMERA_NUMBERS, "T_cam_imu")].reshape(*values.shape[:-1], 4, 4)


def _median_rig(values: Floats) -> Floats:
    middle = np.median(values, axis=0)
    T = _poses(middle)
    T[:, :3, :3] = geometry.nearest_rotation(T[:, :3, :3])
    return np.column_stack([T.reshape(len(T), -1), middle[:, CAMERA_NUMBERS.timeshift_s]])


def _differences_from(rig: Floats, values: Floats) -> Floats:
    """Compare each device with `rig`, and return an array of shape (devices, cameras, 8).

    The last axis holds the differences in rotation (3), translation (3) and time offset, and then
    the device's own reprojection error.
    """
    later_s = values[..., CAMERA_NUMBERS.timeshift_s] - rig[:, CAMERA_NUMBERS.timeshift_s]
    change = changes(_poses(rig), _poses(values), later_s)
    return np.dstack([change, values[..., CAMERA_NUMBERS.error_px]])


def judge(outcomes: Sequence[Outcome], tolerances: Tolerances) -> list[Judgement]:
    """Judge each device by its deviation from the reference, or else from the fleet's median."""
    counts = Counter(len(outcome.cameras) for outcome in outcomes if outcome.cameras)
    cameras = (
        len(tolerances.reference)
        if tolerances.reference is not None
        else max(counts, key=counts.__getitem__, default=1)
    )
    alike = [outcome for outcome in outcomes if len(outcome.cameras) == cameras]
    deviations, scores = np.zeros((0, 4)), np.zeros((0, cameras, 8))
    if alike:
        values = np.array([outcome.cameras for outcome in alike])
        median = _median_rig(values)
        off = _differences_from(
            median if tolerances.reference is None else tolerances.reference, values
        )
        deviations = np.dstack([sizes(off[..., :-1]), off[..., -1]]).max(axis=1)
        apart = _differences_from(median, values)
        apart = np.abs(apart - np.median(apart, axis=0))
        # A score is a distance divided by the fleet's spread, or by the device's noise if larger.
        typical_px = np.median(values[..., CAMERA_NUMBERS.error_px], axis=0)
        noise = np.dstack(
            [
                values[..., span(CAMERA_NUMBERS, "sigmas")],
                0.1 * np.broadcast_to(typical_px, values.shape[:2]),
            ]
        )
        scores = (
            apart
            / np.maximum(np.maximum(_SIGMA_PER_MAD * np.median(apart, axis=0), noise), 1e-9)
            * (len(alike) >= _MIN_DEVICES)
        )
    rows, judgements = {outcome.device: row for row, outcome in enumerate(alike)}, []
    for outcome in outcomes:
        accepted = outcome.verdict == "good" or (
            outcome.verdict == "warning" and tolerances.allow_warnings
        )
        faults, row = [] if accepted else [f"verdict {outcome.verdict}"], rows.get(outcome.device)
        if row is None:
            faults += [f"{len(outcome.cameras)} cameras, not {cameras}"] if outcome.cameras else []
            judgements.append(Judgement(outcome, None, faults, []))
            continue
        checks = zip(deviations[row], tolerances.limits, UNITS, strict=True)
        faults += [
            f"{value:.3g} {unit}, over {limit:g}"
            for value, limit, unit in checks
            if not value <= limit
        ]
        outlying = dict.fromkeys(
            f"cam{camera} {_KINDS[kind]}"
            for camera, kind in np.argwhere(scores[row] > _OUTLIER_SIGMAS)
        )
        judgements.append(Judgement(outcome, deviations[row], faults, list(outlying)))
    return judgements
