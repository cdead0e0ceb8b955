import subprocess
import sys
import time
from dataclasses import replace

import gtsam
import numpy as np
import pytest

import gtcalib_factors
from gtcalib import Recording
from gtcalib_factors import ImuCalibration, ImuSamples, Keys, Problem, Settings, Solution, optimize
from gtcalib_factors.analysis import linear
from gtcalib_factors.elimination import schur
from gtcalib_factors.graph import outer_loop
from gtcalib_factors.workers import Workers
from scripts.programs.common import ROOT
from tests.helpers import assert_close, extrinsics_of, pose, problem_of, simulate, truth

both_graphs = pytest.mark.parametrize("graph", ["condensed", "per-frame"])


@both_graphs
def test_recovers_from_a_poor_guess(graph):
    simulation = simulate(duration_s=10)
    start = problem_of(simulation)
    guess = start.estimate()
    poor = replace(
        guess,
        timeshift_s=guess.timeshift_s + 0.05,
        T_imu_cam=guess.T_imu_cam @ pose((0.1, -0.1, 0.1), (0.05, 0.05, -0.05)).matrix(),
        imus=(ImuCalibration(),),
        velocity=0 * guess.velocity,
        gravity=guess.gravity + 2,
    )
    problem = Problem(start.measurements, poor, Settings(graph=graph))
    convergence = optimize(problem)
    assert convergence.converged and convergence.passes > 2
    optimize(start)
    assert_close(
        extrinsics_of(problem.estimate()), extrinsics_of(start.estimate()), 0.001, 0.02, 0.001
    )


@both_graphs
def test_stock_priors_survive_each_pass(graph):
    simulation = simulate(duration_s=6)
    problem = problem_of(simulation, graph=graph)
    keys, own = problem.keys, problem.graph.size()
    wanted = gtsam.Pose3(np.linalg.inv(simulation.scenario.T_cam_imu[1])) * pose(
        translation=(0.002, 0, 0)
    )
    problem.graph.addPriorPose3(
        keys.T_imu_cam(1), wanted, gtsam.noiseModel.Isotropic.Sigma(6, 1e-7)
    )
    problem.graph.addPriorDouble(
        keys.timeshift(0), 0.013, gtsam.noiseModel.Isotropic.Sigma(1, 1e-8)
    )
    problem.values.insert(7, 0.0)
    problem.graph.addPriorDouble(7, 5.0, gtsam.noiseModel.Unit.Create(1))
    assert optimize(problem).converged
    assert problem.graph.size() == own + 3
    assert problem.estimate().timeshift_s == pytest.approx(0.013, abs=1e-6)
    np.testing.assert_allclose(problem.estimate().T_imu_cam[1], wanted.matrix(), atol=1e-5)
    assert problem.values.atDouble(7) == pytest.approx(5, abs=1e-3)


@both_graphs
def test_frames_leave_and_join_as_the_stamps_shift(graph):
    simulation = simulate(duration_s=8)
    imu = simulation.imu
    elapsed_s = (imu.stamp_ns - simulation.frame_stamp_ns()[0]) / 1e9 - 0.012
    part = (elapsed_s > 0.51) & (elapsed_s < 7.01)
    cut = ImuSamples(imu.stamp_ns[part], imu.gyro[part], imu.accel[part])
    start = problem_of(simulation, Recording(simulation.recording().cameras, cut))
    guess = replace(start.estimate(), timeshift_s=0.012 + 0.03)
    problem = Problem(start.measurements, guess, Settings(graph=graph))
    assert problem.frames[[0, -1]].tolist() == [10, 139]
    assert optimize(problem).converged
    assert problem.frames[[0, -1]].tolist() == [11, 140]
    assert set(problem.values.keys()) == set(problem.graph.keyVector())
    assert_close(extrinsics_of(problem.estimate()), truth(simulation), 0.06, 1.5, 0.1)


def test_the_caller_chooses_the_keys():
    start = problem_of(simulate(duration_s=3))
    keys = Keys(
        pose=lambda i: 1000 + i,
        velocity=lambda i: 2000 + i,
        T_imu_cam=lambda i: 10 + i,
        timeshift=lambda i: 1,
        bias=lambda i: 2,
        gravity_angles=3,
    )
    problem = Problem(start.measurements, start.estimate(), Settings(graph="per-frame"), keys)
    assert optimize(problem).converged
    assert set(problem.values.keys()) == {1, 2, 3, 10, 11, *range(1000, 1060), *range(2000, 2060)}
    with pytest.raises(ValueError, match="two variables"):
        Problem(start.measurements, start.estimate(), keys=replace(keys, bias=lambda i: 1))


def test_the_iteration_limit_is_not_convergence():
    convergence = optimize(problem_of(simulate(duration_s=5)), max_iterations=1)
    assert (convergence.converged, convergence.iterations) == (False, 1)


def test_the_plugin_imports_nothing_of_the_application():
    code = (
        "import sys; from gtcalib_factors import *; "
        "print({'gtcalib', 'cv2', 'rosbags', 'pupil_apriltags'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"
    assert all(hasattr(gtcalib_factors, name) for name in gtcalib_factors.__all__)


@pytest.mark.parametrize("name", ["cad_prior", "position_fixes"])
def test_an_example_improves_on_the_plain_calibration(name, corner_folder):
    script = ROOT / f"factors/examples/{name}.py"
    output = subprocess.check_output([sys.executable, script, corner_folder], text=True)
    without, with_ = (float(line.split()[-2]) for line in output.splitlines())
    assert with_ < 0.7 * without


@pytest.mark.parametrize(
    ("name", "limits"), [("online_isam2", (0.1, 0.01)), ("unknown_landmarks", (0.1, 0.1))]
)
def test_an_example_of_single_factors_is_within_its_limits(name, limits, corner_folder):
    """Millimetres and milliseconds from the batch; degrees and milliseconds from the truth."""
    command = [sys.executable, ROOT / f"factors/examples/{name}.py"]
    output = subprocess.check_output(command + [corner_folder] * ("isam" in name), text=True)
    figures = [float(line.split()[-2]) for line in output.splitlines()]
    assert len(figures) == 2 and (np.array(figures) < limits).all(), output


@both_graphs
def test_a_singular_problem_is_damped(graph):
    problem = problem_of(simulate(duration_s=3), graph=graph)
    for key in (7, 8):  # Only their difference is measured.
        problem.values.insert(key, 0.0)
    problem.graph.add(gtsam.BetweenFactorDouble(7, 8, 5.0, gtsam.noiseModel.Unit.Create(1)))
    assert optimize(problem).converged
    assert problem.values.atDouble(8) - problem.values.atDouble(7) == pytest.approx(5, abs=0.01)


def test_a_first_step_that_falls_short_is_put_back(monkeypatch):
    simulation, outcomes, leap = simulate(duration_s=6), [], outer_loop._leap

    def recorded(problem, start):
        before = gtsam.Values(problem.values)
        point, taken = leap(problem, start)
        outcomes.append((taken, problem.values.equals(before, 1e-12)))
        return point, taken

    monkeypatch.setattr(outer_loop, "_leap", recorded)
    near = problem_of(simulation)
    guess = near.estimate()
    turned = guess.T_imu_cam @ pose((0.5, -0.4, 0.3)).matrix()
    far = Problem(near.measurements, replace(guess, T_imu_cam=turned), near.settings)
    assert optimize(near).converged and optimize(far).converged
    assert outcomes == [(True, False), (False, True)]
    assert_close(extrinsics_of(far.estimate()), extrinsics_of(near.estimate()), 0.001, 0.02, 0.001)


def test_what_is_too_large_to_keep_is_computed_again(monkeypatch):
    def solved():
        start = problem_of(simulate(duration_s=6))
        guess = start.estimate()
        poor = replace(guess, T_imu_cam=guess.T_imu_cam @ pose((0.9, -0.9, 0.9)).matrix())
        problem = Problem(start.measurements, poor, start.settings)
        return optimize(problem), Solution(problem).covariance(problem.keys.T_imu_cam(0))

    kept = solved()
    for module in (schur, linear):
        monkeypatch.setattr(module, "MANY_NUMBERS", 0)
    again = solved()
    assert again[0] == kept[0]
    np.testing.assert_allclose(again[1], kept[1], rtol=1e-9)


@pytest.mark.parametrize("threads", [1, 2, 5])
def test_workers_keep_the_order_and_run_only_a_little_ahead(threads):
    begun = []
    results = Workers(threads).map(lambda item: begun.append(item) or -item, range(100))
    for index, result in enumerate(results):
        time.sleep(0.0005)  # The helpers could finish everything meanwhile.
        assert result == -index and max(begun) < index + 2 * threads
    assert sorted(begun) == list(range(100))
