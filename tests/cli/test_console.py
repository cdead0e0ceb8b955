import pytest

from gtcalib.cli.console import show_outcome
from gtcalib.findings import make_finding


@pytest.mark.parametrize(
    ("source", "shown"),
    [
        ("/data/rig/mav0/imu0", "mav0/imu0"),
        ("/data/rig/run.bag: /camera/imu/raw", "rig/run.bag: /camera/imu/raw"),
        ("imu0", "imu0"),
    ],
)
def test_a_note_shows_its_first_sentence_and_the_end_of_its_path(capsys, caplog, source, shown):
    caplog.set_level("INFO", "gtcalib")
    note = make_finding("timestamps", "info", "{source}: has a gap. It is short.", source=source)
    show_outcome([note], {})
    assert capsys.readouterr().out == f"info [timestamps] {shown}: has a gap.\nVerdict: good\n"


def test_a_note_without_a_source_keeps_its_slashes(capsys, caplog):
    caplog.set_level("INFO", "gtcalib")
    show_outcome([make_finding("noise-model", "info", "In m/s/s/sqrt(Hz): it is low.")], {})
    assert "] In m/s/s/sqrt(Hz): it is low.\n" in capsys.readouterr().out
