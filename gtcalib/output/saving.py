"""Writing all of a calibration's files."""

import logging
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from ..files import write_files
from . import names
from .conclusion import Conclusion
from .report.imu_camera import report_html
from .result_json import result_json

if TYPE_CHECKING:
    from ..result import Calibration

log = logging.getLogger(__name__)


def _results(
    calibration: "Calibration", conclusion: Conclusion, export_poses: bool
) -> dict[str, str | bytes]:
    from .kalibr_text import results_text
    from .kalibr_yaml import camchain_yaml, imu_yaml
    from .poses import poses_at_samples, poses_table

    contents: dict[str, str | bytes] = {
        names.CAMCHAIN: camchain_yaml(calibration),
        names.IMU: imu_yaml(calibration),
        names.TEXT: results_text(calibration, conclusion.contributors),
    }
    return contents | (
        {names.POSES: poses_table(*poses_at_samples(calibration))} if export_poses else {}
    )


def save_run(
    stem: Path,
    contents: Mapping[str, str | bytes],
    others: Sequence[str],
    report: str,
    draw: Callable[[], str],
) -> None:
    """Write the `contents` by their suffixes, and then the `report`, which takes a while to draw.

    Files of two runs never stand side by side. If an earlier run wrote one of the `others` that
    this run does not replace, it is renamed to `*.earlier` when the contents appear.
    """
    directory, name = stem.parent, stem.name
    outdated = [s for s in others if s not in contents and (directory / (name + s)).is_file()]
    if others[0] not in (
        *contents,
        *outdated,
    ):  # No earlier result: an imu.yaml is another command's.
        outdated = [suffix for suffix in outdated if suffix == names.PICTURE]
    rename = {name + suffix: name + suffix + names.SET_ASIDE for suffix in (*outdated, report)}
    write_files(directory, {name + suffix: content for suffix, content in contents.items()}, rename)
    if set(outdated) - {names.PICTURE}:
        log.warning("The earlier result in %s now ends in %s.", directory, names.SET_ASIDE)
    write_files(directory, {name + report: draw()})
    (directory / rename[name + report]).unlink(missing_ok=True)


def save_all(conclusion: Conclusion, directory: Path, name: str, export_poses: bool) -> None:
    """Write the result files first, and then the report."""
    calibration, picture = conclusion.calibration, conclusion.evidence.picture
    usable = calibration is not None and calibration.verdict != "failed"
    contents = _results(calibration, conclusion, export_poses) if calibration and usable else {}
    contents[names.JSON] = result_json(conclusion)
    if picture:
        contents[names.PICTURE] = picture
    others = *names.RESULTS, names.PICTURE
    save_run(
        directory / name, contents, others, names.REPORT, lambda: report_html(conclusion, name)
    )
