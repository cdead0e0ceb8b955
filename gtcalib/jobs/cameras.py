"""The job of `gtcalib cameras`: the stages of `calibrate`, for a rig without an IMU."""

from pathlib import Path

from ..errors import CalibrationError
from ..evidence import Stopped
from ..files import check_outputs
from ..findings import verdict_of
from ..frontends import selection
from ..options import Options
from ..output import names
from ..output.conclusion import Conclusion
from ..plan import Setup
from ..recording.source import open_source, output_place
from ..recording.streams import Progress
from .camera_sources import cameras_to_find
from .extracting import extract
from .inputs import new_job, select
from .repairing import repair

# This is generous, because a lens whose parameters trade off against each other converges slowly.
MAX_ITERATIONS = 200


def calibrate_cameras(
    bag: Path,
    target: Path,
    options: Options,
    directory: Path,
    together_s: float = Setup.together_s,
    export_poses: bool = False,
    progress: Progress | None = None,
) -> Conclusion:
    """Calibrate the cameras in `options.topics`, or all. Raises if the verdict is `failed`."""
    frontends, name = selection.frontends_for(target), output_place(bag)[1]
    source = open_source(bag, (), options.stereo_layout, options.threads)
    chosen = cameras_to_find(options, source.camera_topics(), str(bag))
    check_outputs(directory, [name + suffix for suffix in names.CAMERAS_ALL], [bag, target])
    setup = Setup(
        cameras=len(chosen.topics), imus=0, lens_models=chosen.models, together_s=together_s
    )
    job = new_job([select(source.read(chosen.topics, []), options)], frontends, options, setup)
    try:
        extracted = extract(repair(job), progress)
        del job, source  # As in `investigate`, the corners are freed as soon as possible.
        from .initialization import initialize
        from .solving_cameras import solve_and_check_cameras

        start = initialize(extracted)
        del extracted
        conclusion = solve_and_check_cameras(start)
    except Stopped as stop:
        conclusion = Conclusion(stop.evidence, frontends)
    from ..output.camera_files import save_cameras

    save_cameras(conclusion, directory, name, export_poses)
    if verdict_of(findings := conclusion.evidence.findings) == "failed":
        raise CalibrationError(*findings, picture=conclusion.evidence.picture)
    return conclusion
