"""What must hold for every block, so that a new one is checked by being declared."""

import ast
from dataclasses import replace

import gtsam
import numpy as np
import pytest

from gtcalib.simulation.scenario import Scenario
from gtcalib_factors import Keys, Settings
from gtcalib_factors.terms.model import Model
from gtcalib_factors.variables.declarations import BLOCK_TYPES
from scripts.programs.common import ROOT
from tests.helpers import problem_of, simulate

every_block = pytest.mark.parametrize("declared", BLOCK_TYPES, ids=lambda block: block.name)
NUISANCE = {name: value for b in BLOCK_TYPES for name, value in (b.freed_by or {}).items()}
ALL_FREE = replace(
    Settings(**NUISANCE), per_camera_timeshift=True, imu_models=("scale-misalignment-size-effect",)
)


@pytest.fixture(scope="module")
def model():
    second = replace(Scenario().imu, rostopic="/imu1")
    start = problem_of(simulate(duration_s=3, further_imus=(second,)))
    return Model(start.measurements, start.estimate(), ALL_FREE, Keys())


def moved(values, key, step):
    delta = gtsam.VectorValues()
    delta.insert(key, step)
    return values.retract(delta)


def test_letters_and_names_are_distinct():
    letters = [block.letter for block in BLOCK_TYPES] + list("xvd")
    assert len(set(letters)) == len(letters)
    assert len({block.name for block in BLOCK_TYPES}) == len(BLOCK_TYPES)


@every_block
def test_a_value_goes_into_the_estimate_and_comes_back(model, declared):
    block = model.blocks.get(declared, bool(declared.owner))
    assert model.free[block.key] is block and block.key == Keys().of(declared, 1)
    values = moved(model.values(), block.key, 1e-4 * np.sin(np.arange(1, block.kind.dim + 1)))
    again = Model(model.measurements, model.estimate(values, model.states), ALL_FREE, Keys(), model)
    assert again.values().equals(values, 1e-9) and not model.values().equals(values, 1e-6)
    if declared.shown:
        entry = model.blocks.entries[declared.field][-1]
        assert len(declared.shown.labels(entry)) == block.kind.dim


@every_block
def test_its_columns_give_the_gradient_of_the_cost(model, declared):
    block = model.blocks.get(declared, bool(declared.owner))
    terms = [term for term in model.terms.values() if block in term.blocks]

    def cost(step):
        numbers = {block: block.read(moved(model.values(), block.key, step))}
        rows = (term.residuals(term.linearize(model.states, numbers)) for term in terms)
        return sum(np.square(residuals).sum() for residuals in rows) / 2

    analytic, information = np.zeros((2, block.kind.dim))
    for term in terms:
        rows = term.linearize(model.states)
        analytic += np.einsum("nrc,nr->c", rows[..., term.columns[block]], term.residuals(rows))
        information += np.square(rows[..., term.columns[block]]).sum(axis=(0, 1))
    steps = 1e-3 * np.diag(information**-0.5)
    numerical = [(cost(step) - cost(-step)) / 2 for step in steps]
    np.testing.assert_allclose(analytic * np.diag(steps), numerical, rtol=1e-4, atol=1e-7)


def test_the_application_reads_no_private_member_of_another_object():
    def nodes(folder):
        paths = (ROOT / folder).rglob("*.py")
        return [node for path in paths for node in ast.walk(ast.parse(path.read_text()))]

    def private(name):
        return name.startswith("_") and not name.endswith("__")

    application = nodes("gtcalib") + nodes("scripts") + nodes("factors/examples")
    read = {
        node.attr
        for node in application
        if isinstance(node, ast.Attribute) and getattr(node.value, "id", "") != "self"
    }
    imported = {
        alias.name
        for node in application
        if isinstance(node, ast.ImportFrom) and (node.module or "").startswith("gtcalib_factors")
        for alias in node.names
    }
    plugin = nodes("factors/gtcalib_factors")
    members = {node.attr for node in plugin if isinstance(node, ast.Attribute)}
    assert "_forms" in members and "packed_corners" in read
    assert not set(filter(private, (read & members) | imported))
    own = {
        n.attr
        for n in nodes("gtcalib")
        if isinstance(n, ast.Attribute) and getattr(n.value, "id", "") not in ("self", "other")
    }
    assert set(filter(private, own)) <= {
        "_exit",
        "_fields",
        "_replace",
    }  # Those are the standard library's.
