"""Supply what results of earlier releases lack, so that other code can read all results alike."""

from typing import Any

from .document import Section

# What gtcalib 0.1.0 said, and which random walks it assumed, for an IMU without a file.
_NO_IMU_FILE = "has no --imu file"
_ASSUMED_RANDOM_WALKS = {"gyroscope": 4e-5, "accelerometer": 2e-3}


def finding_values(finding: Section) -> dict[str, Any]:
    """Return the `values` of a stored finding.

    gtcalib 0.1.0 stored none, so the one value that is needed is recovered from the message. That
    is safe only here, because the wording in those files can no longer change.
    """
    if "values" in finding:
        return finding.section("values").content
    if finding.text("code", "") == "noise-model" and _NO_IMU_FILE in finding.text("message", ""):
        return {"assumed_random_walks": dict(_ASSUMED_RANDOM_WALKS)}
    return {}
