"""All of a calibration's files."""

import logging
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from ..files import write_files
from . import names
from .evidence import Conclusion
from .report import report_html
from .result_json import result_json

if TYPE_CHECKING:
    from ..estimation.result import Calibration

log = logging.getLogger(__name__)


def _results(calibration: "Calibration", export_poses: bool) -> dict[str, str | bytes]:
    from .kalibr_text import results_text
    from .kalibr_yaml import camchain_yaml, imu_yaml
    from .poses import poses_at_samples, poses_table

    contents: dict[str, str | bytes] = {
        names.CAMCHAIN: camchain_yaml(calibration),
        names.IMU: imu_yaml(calibration),
        names.TEXT: results_text(calibration),
    }
    return contents | (
        {names.POSES: poses_table(*poses_at_samples(calibration))} if export_poses else {}
    )


def write_or_set_aside(
    directory: Path, name: str, contents: Mapping[str, str | bytes], results: Sequence[str]
) -> None:
    """An earlier run's `results` beside a failed one's report would pass for its own, so they are
    renamed. A run has failed if it does not write the first of them."""
    failed = results[0] not in contents and (directory / (name + results[0])).is_file()
    rename = {name + suffix: name + suffix + names.SET_ASIDE for suffix in results if failed}
    write_files(directory, {name + suffix: content for suffix, content in contents.items()}, rename)
    if failed:
        log.warning("The earlier result in %s now ends in %s.", directory, names.SET_ASIDE)


def save_all(conclusion: Conclusion, directory: Path, name: str, export_poses: bool) -> None:
    """The results first, and then the report."""
    calibration, picture = conclusion.calibration, conclusion.evidence.picture
    usable = calibration is not None and calibration.verdict != "failed"
    contents = _results(calibration, export_poses) if calibration and usable else {}
    contents[names.JSON] = result_json(conclusion)
    if picture:
        contents[names.PICTURE] = picture
    write_or_set_aside(directory, name, contents, names.RESULTS)
    write_files(directory, {name + names.REPORT: report_html(conclusion, name)})
