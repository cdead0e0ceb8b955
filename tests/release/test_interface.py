"""What a release made public still works. If a test fails, fix the code, not the snapshot."""

from copy import deepcopy

import pytest

import gtcalib
from gtcalib.cli.main import _parser
from gtcalib_factors import Keys
from scripts.programs import pin_release
from tests.release.breaks import command_breaks, lost, name_breaks, object_breaks
from tests.release.conftest import FOLDERS


@pytest.fixture(scope="session")
def examples():
    """Today's objects. They are made once, because any release's recording will do."""
    return pin_release.examples(FOLDERS[0] / "plain")


def test_the_version_was_raised_after_the_release(release):
    """Otherwise a fleet would reuse the release's results, though the code has changed."""
    released, today = (
        [int(number) for number in version.split(".")[:3]]
        for version in (release.name.partition("-")[0], gtcalib.__version__)
    )
    assert today > released


def test_names_keep_their_parameters_and_fields(snapshot):
    assert name_breaks(snapshot["names"]) == []


def test_objects_keep_their_members(snapshot, examples):
    assert object_breaks(snapshot["objects"], examples) == []


def test_options_keep_their_default_values(snapshot):
    options = gtcalib.Options()
    for entry in snapshot["names"]["gtcalib.Options"]["parameters"]:
        default = entry["default"]
        released = tuple(default) if isinstance(default, list) else default
        assert getattr(options, entry["name"]) == released, entry["name"]


def test_options_still_tell_which_of_them_the_user_set(snapshot):
    released = snapshot.get("stated_options", ())  # The first release has no `Options.stated`.
    assert lost("stated option", released, pin_release.stated_options()) == []
    assert gtcalib.Options().stated == ()


def test_variables_keep_their_default_keys(snapshot):
    today = {
        keys: {member: eval(f"{keys}.{member}", {"Keys": Keys}) for member in members}
        for keys, members in snapshot["graph_keys"].items()
    }
    assert today == snapshot["graph_keys"]


def test_commands_keep_their_arguments(snapshot):
    assert command_breaks(snapshot["commands"], pin_release.commands()) == []


def test_words_that_the_parser_does_not_list_are_still_taken(snapshot):
    from gtcalib.cli.calibrate import model_options

    models = snapshot["lens_models"]
    command = ["calibrate", "--bag", "b", "--target", "t", "--gravity", "free", "--models", *models]
    options = model_options(_parser().parse_args(command))
    assert (options.gravity_norm, options.models) == (None, tuple(models))


def test_findings_keep_their_codes(snapshot):
    assert lost("code", snapshot["finding_codes"], pin_release.finding_codes()) == []


# The comparisons themselves. Each case edits the snapshot, as if the release had been otherwise.

JOB, PARTS = "gtcalib.calibrate_imu_camera", "gtcalib.Calibration.cameras[0].parts[0]"
PROBLEM, RESIDUALS = "gtcalib_factors.Problem", "gtcalib_factors.Solution.residuals()"


def job(snapshot):
    return snapshot["names"][JOB]["parameters"]


def flags(snapshot):
    return snapshot["commands"]["gtcalib export"]


@pytest.fixture
def breaks_after(snapshot, examples):
    def breaks_after(edit):
        edit(edited := deepcopy(snapshot))
        return (
            name_breaks(edited["names"])
            + object_breaks(edited["objects"], examples)
            + command_breaks(edited["commands"], pin_release.commands())
        )

    return breaks_after


@pytest.mark.parametrize(
    ("edit", "phrase"),
    [
        (lambda s: s["names"].update({"gtcalib.old": {}}), "name gtcalib.old is gone"),
        (lambda s: job(s)[0].update(name="old"), "parameter old is gone"),
        (lambda s: job(s).insert(0, job(s).pop(1)), "cams has another position"),
        (lambda s: job(s).append(job(s).pop(5)), "the parameters' order"),
        (lambda s: job(s).pop(3), "target is new, and required"),
        (lambda s: job(s)[5].update(kind="positional or keyword"), "prior is now keyword-only"),
        (lambda s: job(s)[5].update(default="old"), "prior has another default"),
        (lambda s: job(s)[0].update(default=None), "bag is now required"),
        (lambda s: s["names"]["gtcalib.Imu"]["fields"].reverse(), "the fields' order"),
        (lambda s: s["objects"][PARTS]["attributes"].append("old"), "attribute old is gone"),
        (lambda s: s["objects"][PROBLEM]["attributes"].append("estimate"), "is now a method"),
        (lambda s: s["objects"][PROBLEM]["methods"].update(old=[]), "method old is gone"),
        (lambda s: s["objects"][PROBLEM]["methods"]["add_recording"].clear(), "guess is new"),
        (lambda s: s["objects"][PROBLEM]["types"].append("gtsam.Old"), "type gtsam.Old is gone"),
        (lambda s: s["objects"].update({f"{PARTS}.old": {}}), "old cannot be reached"),
        (lambda s: s["objects"].update({RESIDUALS: {"attributes": ["old"]}}), "attribute old is"),
        (lambda s: s["objects"]["gtcalib.Calibration.timing_s"]["keys"].append("old"), "key old"),
        (lambda s: s["commands"].update({"gtcalib old": {}}), "command gtcalib old is gone"),
        (lambda s: flags(s)["--imu"].update(aliases=["--old"]), "spelling --old is gone"),
        (lambda s: flags(s)["--imu"].update(values=[1, 9]), "--imu: takes 1 to"),
        (lambda s: flags(s)["--format"]["choices"].append("old"), "choice old is gone"),
        (lambda s: flags(s)["--format"].pop("choices"), "takes only some choices"),
        (lambda s: flags(s)["--format"].pop("required"), "--format is now required"),
    ],
)
def test_a_removal_or_a_change_is_noticed(breaks_after, edit, phrase):
    assert phrase in "\n".join(breaks_after(edit))


def test_additions_are_allowed(breaks_after):
    def as_if_added_since(snapshot):
        del snapshot["names"]["gtcalib.read_imu"], snapshot["commands"]["gtcalib allan"]
        del job(snapshot)[-1], job(snapshot)[5]
        del snapshot["objects"][PARTS]["attributes"][0]
        del snapshot["objects"][PROBLEM]["methods"]["estimate"][0]
        del flags(snapshot)["--imu"], flags(snapshot)["--format"]["choices"][0]
        flags(snapshot)["--cameras"].update(values=[1, 1], required=True)

    assert breaks_after(as_if_added_since) == breaks_after(lambda snapshot: None)
