import json
import shutil

from gtcalib.output import saving
from tests.browser import open_page
from tests.helpers import flags


def test_a_good_report_in_a_browser(run, corner_folder, tmp_path):
    name = "<img src=x onerror=alert(1)> & co"
    bag = shutil.copytree(corner_folder / "recording", tmp_path / name)
    assert run("calibrate", *flags(corner_folder, bag))[0] == 0
    page = open_page(tmp_path / f"{name}-report-imucam.html", tmp_path)
    assert page["text"].startswith(f"Camera-IMU calibration of {name}\ngood")
    assert page["headings"] == [
        *("Results", "Flaws that were allowed for", "The board's shape", "Agreement", "Rig"),
        *("Trajectory", "Corners", "IMU residuals", "The flaws in numbers"),
        *("Sample intervals", "Excitation", "Time offset search"),
    ]
    assert len(page["charts"]) == 25 and min(page["charts"]) > 0
    assert (page["scripts"], page["requests"], page["clipped"]) == (0, 0, 0)
    result = json.loads((tmp_path / f"{name}-result.json").read_text())
    assert f"{result['cameras'][1]['T_cam_imu'][0][3]:.6f}" in page["text"]


def test_a_failure_writes_its_findings_and_sets_the_earlier_result_aside(
    run, corner_folder, tmp_path
):
    arguments = "calibrate", *flags(corner_folder), "--output-dir", tmp_path
    assert run(*arguments)[0] == 0
    earlier = (tmp_path / "recording-camchain-imucam.yaml").read_text()
    status, output = run(*arguments, "--gyro-scale", 57.3)
    assert status == 1 and "error [imu-units]" in output and "Verdict: failed" in output
    assert not list(tmp_path.glob("*.yaml"))
    assert (tmp_path / "recording-camchain-imucam.yaml.earlier").read_text() == earlier
    result = json.loads((tmp_path / "recording-result.json").read_text())
    assert result["verdict"] == "failed" and set(result["findings"][0]) == {
        "code",
        "severity",
        "message",
        "fix",
        "values",
    }
    page = open_page(tmp_path / "recording-report-imucam.html", tmp_path)
    assert result["findings"][0]["message"] in page["text"] and "Results" not in page["headings"]


def test_results_are_saved_before_the_report_is_drawn(run, corner_folder, tmp_path, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(saving, "report_html", interrupt)
    assert run("calibrate", *flags(corner_folder), "--output-dir", tmp_path)[0] == 130
    assert sorted(path.suffix for path in tmp_path.iterdir()) == [".json", ".txt", ".yaml", ".yaml"]


def test_the_summary_is_in_plain_words(run, corner_folder, tmp_path):
    output = run("calibrate", *flags(corner_folder), "--output-dir", tmp_path)[1]
    assert (
        "cam0 sits 61." in output
        and "looks along imu0's +x" in output
        and "top towards +z" in output
    )
    assert "t_imu0 = t_cam0 + 1" in output and "Verdict: good" in output
