"""No argument may crash a kernel, or make a solve converge to a wrong result.

Each public callable has an example of a valid call. The property test damages one argument at a
time, and takes whatever is accepted as far as a kernel. Under GTCALIB_KERNELS=checked, an access
out of bounds raises IndexError, which no test here catches.
"""

import inspect
import math
from contextlib import suppress
from copy import copy, deepcopy
from dataclasses import fields, is_dataclass, replace
from functools import cache

import gtsam
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import gtcalib_factors
from gtcalib_factors import (
    BoardShape,
    CameraViews,
    CondensedFactor,
    Estimate,
    GravityChart,
    ImuCalibration,
    ImuNoise,
    ImuSamples,
    Keys,
    Lens,
    Measurements,
    Preintegration,
    Problem,
    RollingShutter,
    Settings,
    Solution,
    imu_factor,
    optimize,
    preintegrate,
    reprojection_factor,
)
from gtcalib_factors.arrays import frozen_ints
from gtcalib_factors.camera.views import CornerWeights
from gtcalib_factors.variables.declarations import T_IMU_CAM
from tests.helpers import LENSES, keep_corners, pose, problem_of, simulate

TILTED = pose((0.3, -0.5, 0.8), (0.1, 0.2, 0.3)).matrix()
CHART = GravityChart.around([0, 0, -1])
BOARD = BoardShape(centre_m=(0.3, 0.3), half_size_m=(0.3, 0.3))
POINTS, RATE = np.array([[0.1, 0.2, 2.0], [-0.3, 0.1, 2.5], [0.2, -0.4, 3.0]]), np.full(3, 0.1)

# The keys of the single factors, and a value for each.
VALUES = {
    **dict.fromkeys((1, 2, 3, 4), gtsam.Pose3()),
    **dict.fromkeys((5, 6), np.zeros(3)),
    **dict.fromkeys((7, 8, 9, 10), 0.001),
    **dict.fromkeys((11, 12), np.zeros(6)),
    13: gtsam.imuBias.ConstantBias(),
    14: np.array([0.0, 1.5]),
    15: ImuCalibration().intrinsics,
    16: LENSES["pinhole-radtan"].parameters,
    17: POINTS[0],
}


@cache
def tiny():
    """The measurements and a guess for three seconds, with few corners and no noise."""
    simulation = simulate(duration_s=3, camera_rate_hz=8, corner_noise_px=0, imu_noise_scale=0)
    recording = keep_corners(simulation.recording(), lambda camera, time_s, ids: ids % 5 == 0)
    problem = problem_of(simulation, recording)
    return problem.measurements, problem.estimate()


def solve(measurements=None, guess=None, **more):
    return solved(Problem(measurements or tiny()[0], guess or tiny()[1], **more))


def solved(problem):
    """The cameras' poses, or None if the solve does not claim to have converged."""
    return problem.estimate().T_imu_cam if optimize(problem).converged else None


def with_cam0(views):
    measurements = tiny()[0]
    return replace(measurements, cameras=[views, *measurements.cameras[1:]])


def fields_of(value):
    return {field.name: getattr(value, field.name) for field in fields(value)}


def image_arguments():
    keys = {"pose_key": 1, "velocity_key": 5, "T_imu_cam_key": 3, "timeshift_key": 7}
    return {"lens": LENSES["pinhole-radtan"], "angular_velocity": RATE, **keys}


def image_factor(**more):
    return reprojection_factor(**image_arguments() | more, points=POINTS, pixels=POINTS[:, :2])


IMU_KEYS = {"pose_keys": (1, 2), "velocity_keys": (5, 6), "bias_key": 13, "gravity_angles_key": 14}


@cache
def examples():
    """For each public callable, the object whose method it is, and valid arguments.

    Arguments that are left out have their defaults, and are damaged too.
    """
    measurements, guess = tiny()
    views, imu, noise = measurements.cameras[0], measurements.imus[0], measurements.noises[0]
    lens, calibration, times = views.lens, guess.imus[0], np.array([0.5, 0.7, 1.1])
    problem, factor = Problem(measurements, guess), CondensedFactor(measurements, guess)
    solution, graph = Solution(problem), gtsam.NonlinearFactorGraph()
    graph.add(factor)
    recording, corners = {"measurements": measurements, "guess": guess}, len(views.pixels)
    shutter = RollingShutter(
        line_delay_key=8, height=480, T_imu_cam=TILTED, angular_acceleration=RATE, acceleration=RATE
    )
    camera = {"lens": lens, "frame": np.repeat(views.frames, views.counts), "height": 480}
    camera |= {"points": views.points, "pixels": views.pixels, "offset_s": views.offset_s}
    sensor = {"imu": imu, "noise": noise, "calibration": ImuCalibration(M_a=1.01 * np.eye(3))}
    imu_keys = {"gravity_norm_key": 7, "intrinsics_key": 15, "levers_key": 11, "T_b_i_key": 4}
    imu_keys |= {"time_offset_key": 8, "accelerometer_delay_key": 9} | IMU_KEYS
    image = {"points": POINTS, "pixels": POINTS[:, :2], "lens_key": 16, "shutter": shutter}
    tracks = np.tile(calibration.bias, (1, len(guess.velocity), 1))
    functions = {
        "BoardShape": fields_of(BOARD),
        "BoardShape.flat": {"points": views.points},
        "CameraViews": camera,
        "CondensedFactor": recording,
        "CornerWeights": {"sigma_px": 0.5, "huber_px": 1.0, "pose_scale": 2.0},
        "Estimate": fields_of(replace(guess, bias_tracks=tracks, board=BOARD)),
        "GravityChart": {"R_board_chart": TILTED[:3, :3]},
        "GravityChart.around": {"gravity": guess.gravity},
        "ImuCalibration": fields_of(calibration),
        "ImuNoise": fields_of(noise),
        "ImuSamples": fields_of(replace(imu, usable=np.ones(len(imu.gyro), bool))),
        "Keys": {},
        "Lens": fields_of(lens),
        "Lens.of_model": {"name": lens.model_name, "named": lens.named},
        "Measurements": fields_of(measurements),
        "Preintegration": sensor | {"start_s": times, "end_s": times + 0.1},
        "Problem": recording,
        "RollingShutter": fields_of(shutter),
        "Settings": {"threads": 1, "imu_outlier_sigmas": 100.0},
        "Solution": {"problem": problem},
        "Solution.of_graph": {"graph": graph, "values": factor.initial_values()},
        "imu_factor": imu_keys
        | {"preintegration": preintegrate(imu, *imu.stamp_ns[[5, 20]], noise), "chart": CHART},
        "landmark_factor": image_arguments() | {"pixel": np.ones(2), "landmark_key": 17},
        "optimize": {"problem": Problem(measurements, guess)},
        "preintegrate": sensor | {"start_ns": imu.stamp_ns[:3], "end_ns": imu.stamp_ns[20:23]},
        "reprojection_factor": image_arguments() | image | {"board": BOARD, "board_shape_key": 12},
    }
    methods = [
        (BOARD, "with_parameters packed_at", {"parameters": np.zeros(6)}),
        (BOARD, "apply d_points_d_parameters", {"points": POINTS}),
        (views, "in_frames", {"frames": views.frames, "offset_s": views.offset_s}),
        (views, "only", {"images": np.arange(1, 20), "frames": views.frames[1:20]}),
        (views, "with_lens", {"lens": lens}),
        (views, "with_weights", {"weights": CornerWeights(0.5, 1.0)}),
        (views, "with_offsets", {"offsets": np.zeros((7, 3)), "ids": np.arange(corners) % 7}),
        (views, "with_points", {"points": views.points}),
        (factor, "estimate", {"values": factor.initial_values()}),
        (CHART, "gravity", {"angles": np.ones(2), "norm": 9.81}),
        (CHART, "angles", {"gravity": guess.gravity}),
        (calibration, "with_intrinsics", {"numbers": calibration.intrinsics}),
        (calibration, "with_bias", {"bias": calibration.bias}),
        (ImuCalibration(accelerometer_delay_s=1e-6), "correct without_delay", {"samples": imu}),
        (imu, "seconds", {"stamp_ns": imu.stamp_ns}),
        (imu, "covers", {"start_s": times, "end_s": times + 0.1}),
        (imu, "with_readings", {"gyro": imu.gyro, "accel": imu.accel}),
        (imu, "around", {"start_s": 0.5, "end_s": 0.7, "spare": 2}),
        (imu, "step_at interpolate interpolate_smoothly", {"time_s": times}),
        (imu, "smoothly_between", {"values": imu.gyro, "time_s": times}),
        (Keys(), "of", {"block": T_IMU_CAM}),
        (Keys(), "for_recording", {"index": 1}),
        (lens, "places", {"names": "fu"}),
        (lens, "with_parameters packed_at", {"parameters": lens.parameters}),
        (lens, "project", {"points": POINTS}),
        (lens, "unproject", {"pixels": views.pixels[:3]}),
        (problem, "estimate", {}),
        (problem, "add_recording", recording),
        (Settings(), "imu_model", {"imu": 0}),
        (solution, "estimate residuals", {}),
        (solution, "covariance", {"keys": problem.keys.T_imu_cam(0)}),
    ]
    return {name: (None, arguments) for name, arguments in functions.items()} | {
        f"{type(owner).__name__}.{name}": (owner, arguments)
        for owner, names, arguments in methods
        for name in names.split()
    }


def public_callables():
    """Everything exported that takes arguments. `with_weights` makes CornerWeights a part of it."""
    found = {name: getattr(gtcalib_factors, name) for name in gtcalib_factors.__all__}
    found["CornerWeights"] = CornerWeights
    del found["Convergence"]  # It is only ever a result.
    for owner, kind in list(found.items()):
        for name, member in inspect.getmembers(kind, inspect.isroutine):
            ours = (getattr(member, "__module__", None) or "").startswith("gtcalib_factors")
            takes = ours and callable(member) and inspect.signature(member).parameters.keys()
            if takes and takes - {"self"} and not name.startswith("_"):
                found[f"{owner}.{name}"] = member
    return found


PUBLIC = public_callables()


def call(name, arguments):
    owner, function = examples()[name][0], PUBLIC[name]
    if name == "Problem.add_recording":
        function(problem := Problem(*tiny()), **arguments)
        return problem
    if name == "optimize" and isinstance(arguments["problem"], Problem):
        arguments = arguments | {"problem": Problem(*tiny())}
    first = [] if owner is None else [owner]
    if any(p.kind is p.VAR_POSITIONAL for p in inspect.signature(function).parameters.values()):
        return function(*first, *arguments.values())
    return function(*first, **arguments)


def valid_arguments(name):
    parameters = inspect.signature(PUBLIC[name]).parameters.values()
    return {p.name: p.default for p in parameters if p.default is not p.empty} | examples()[name][1]


def linearized(factor):
    values = gtsam.Values()
    for key in factor.keys():  # noqa: SIM118
        if key not in VALUES:
            raise ValueError("the test has no value for this key")
        values.insert(key, VALUES[key])
    return factor.linearize(values).augmentedJacobian()


def condensed(factor):
    values = factor.initial_values()
    return factor.linearize(values).augmentedJacobian()


# How each type reaches a kernel. The first group ends in a solve.
SOLVES = {
    CameraViews: lambda views: solve(with_cam0(views)),
    CornerWeights: lambda weights: solve(with_cam0(tiny()[0].cameras[0].with_weights(weights))),
    Estimate: lambda guess: solve(guess=guess),
    ImuCalibration: lambda imu: solve(guess=replace(tiny()[1], imus=[imu])),
    ImuNoise: lambda noise: solve(replace(tiny()[0], noises=[noise])),
    ImuSamples: lambda imu: solve(replace(tiny()[0], imus=[imu])),
    Keys: lambda keys: solve(keys=keys, settings=Settings(graph="per-frame")),
    Measurements: solve,
    Problem: solved,
    Settings: lambda settings: solve(settings=settings),
}
USES = SOLVES | {
    BoardShape: lambda board: linearized(image_factor(board=board, board_shape_key=12)),
    CondensedFactor: condensed,
    GravityChart: lambda chart: linearized(
        imu_factor(examples()["imu_factor"][1]["preintegration"], chart, **IMU_KEYS)
    ),
    Lens: lambda lens: linearized(image_factor(lens=lens)),
    Preintegration: lambda delta: (delta.covariance, delta.d_delta_d_bias),
    RollingShutter: lambda shutter: linearized(image_factor(shutter=shutter)),
    Solution: lambda solution: solution.corner_sigmas_px,
    gtsam.CustomFactor: linearized,
}


def use(result):
    return USES.get(type(result), lambda value: value)(result)


def plain(value):
    """The arrays and numbers in a result, in a form that numpy can compare."""
    if is_dataclass(value):
        return plain(list(fields_of(value).values()))
    return [plain(part) for part in value] if isinstance(value, (list, tuple)) else value


def changed(array, spot, value):
    array = array.astype(np.result_type(array, value))
    array.flat[spot % array.size] = value
    return array


def read_only(array):
    array = array.copy()
    array.flags.writeable = False
    return array


def unaligned(array):
    moved = np.frombuffer(bytearray(1) + array.tobytes(), array.dtype, offset=1)
    return moved.reshape(array.shape)


def other_layouts(array):
    """The same numbers, stored in other ways."""
    yield from (array.tolist(), np.asfortranarray(array), read_only(array), unaligned(array))
    yield from (np.repeat(array, 2, axis=-1)[..., ::2], array.astype(array.dtype.newbyteorder()))


def malformed(value, spot):
    """Values that cannot stand for `value`."""
    yield object()
    yield "text"
    if isinstance(value, np.ndarray):
        yield from (None, value + 0j, [value.tolist(), [0]])
        yield from (value[None], changed(value, spot, np.nan))
        if value.dtype.kind == "i":
            yield from (value.astype(float), changed(value, spot, 2**63 + 5.0).astype(np.uint64))
    elif isinstance(value, (int, float)):
        yield from (math.nan, [value, value], 1j)
    elif isinstance(value, tuple) and value:
        yield (*value[:-1], None)


def suspect(value, spot):
    """Values that some arguments accept in place of `value`, and others do not."""
    yield None
    if isinstance(value, np.ndarray):
        yield from (value[:-1], value[:0], value[..., :-1], np.concatenate([value, value[-1:]]))
        if value.dtype.kind == "i":
            yield from (value[::-1], value - value.max() - 1, changed(value, 0, -1))
            yield from (changed(value, -1, value.max() + 10**6), changed(value, spot, -(2**63)))
            yield changed(value, spot + 1, value.flat[spot % value.size])
        elif value.shape[-2:] in ((3, 3), (4, 4)):
            yield from (0 * value, -value, 1.1 * value, value.round(3))
    elif isinstance(value, (int, float)):
        yield from (-1, 0, 0.5, 2**64, math.inf)
    elif isinstance(value, tuple):
        yield from ((), value[1:], value * 2, value[:1] * len(value))
    elif inspect.isfunction(value) or (callable(value) and is_dataclass(value)):
        yield from (7, lambda *_: 7, lambda *_: -1, lambda *_: None)


# These only look values up, and pass NaN through. numpy's errors are enough for them.
QUERIES = {"BoardShape.packed_at", "Lens.packed_at"} | {
    f"ImuSamples.{name}"
    for name in "seconds covers step_at interpolate interpolate_smoothly smoothly_between".split()  # noqa: SIM905
}


def test_every_public_callable_has_an_example():
    assert PUBLIC.keys() == examples().keys()


@pytest.mark.parametrize("name", sorted(PUBLIC.keys() - QUERIES))
@settings(max_examples=4)
@given(spot=st.integers(0, 10**6))
def test_a_malformed_argument_is_refused_by_name(name, spot):
    arguments = valid_arguments(name)
    for parameter, value in arguments.items():
        for wrong in malformed(value, spot):
            if (
                wrong is None
                and inspect.signature(PUBLIC[name]).parameters[parameter].default is None
            ):
                continue
            with pytest.raises((ValueError, TypeError), match=rf"\b{parameter}\b"):
                call(name, arguments | {parameter: wrong})


@pytest.mark.parametrize("name", sorted(PUBLIC))
@settings(max_examples=2)
@given(spot=st.integers(0, 10**6))
def test_a_suspect_argument_is_refused_or_does_no_harm(name, spot):
    arguments, truth = valid_arguments(name), solve()
    for parameter, value in arguments.items():
        for odd in (*suspect(value, spot), *(malformed(value, spot) if name in QUERIES else ())):
            with suppress(ValueError, TypeError):
                result = call(name, arguments | {parameter: odd})
                if (T := use(result)) is not None and type(result) in SOLVES:
                    rigid = T[:, :3, :3].mT @ T[:, :3, :3]
                    np.testing.assert_allclose(rigid, [np.eye(3)] * len(T), atol=1e-9)
                    # Other weights and scales make another problem, but other indices must not.
                    if isinstance(odd, np.ndarray) and odd.dtype.kind == "i":
                        np.testing.assert_allclose(T, truth, atol=2e-3, err_msg=parameter)


def array_arguments(name):
    return {k: v for k, v in valid_arguments(name).items() if isinstance(v, np.ndarray)}


@pytest.mark.parametrize("name", sorted(PUBLIC))
def test_the_layout_of_an_array_makes_no_difference(name):
    arguments, arrays = valid_arguments(name), array_arguments(name)
    expected = plain(use(call(name, arguments)))
    assert expected is not None
    for layouts in zip(*map(other_layouts, arrays.values()), strict=True):
        stored = dict(zip(arrays, layouts, strict=True))
        np.testing.assert_equal(plain(use(call(name, arguments | stored))), expected)


# These are too large to copy. They hold no indices, so changing them cannot harm a kernel.
SHARED = ("gyro", "accel", "T_board_imu", "velocity", "bias_tracks")


@pytest.mark.parametrize("name", sorted(PUBLIC))
def test_a_later_change_to_an_argument_has_no_effect(name):
    arguments = valid_arguments(name)
    expected = plain(use(call(name, arguments)))
    lists = {k: list(v) for k, v in arguments.items() if isinstance(v, tuple)}
    arrays = {k: v.copy() for k, v in array_arguments(name).items()}
    result = call(name, arguments | lists | arrays)
    for own in lists.values():
        own.clear()
    for parameter, array in arrays.items():
        if parameter not in SHARED:
            array[...] = -(10**9)
        array.shape = (1, 1, 1, 1, -1)
    np.testing.assert_equal(plain(use(result)), expected)


@pytest.mark.parametrize(
    ("frames", "message"),
    [
        (lambda frames: frames[::-1].copy(), r"frames\[1\] is \d+, after \d+; sort"),
        (lambda frames: frames - len(frames), "frames count from 0"),
        (lambda frames: frames + 1000, r"cameras\[0\].frames holds 10\d\d"),
        (lambda frames: frames // 2, "frames holds 0 twice"),
        (lambda frames: frames[1:], "frames has shape"),
    ],
    ids=["reversed", "negative", "too large", "repeated", "too few"],
)
def test_wrong_frames_are_refused(frames, message):
    views = tiny()[0].cameras[0]
    with pytest.raises(ValueError, match=message):
        with_cam0(views.in_frames(frames(views.frames), views.offset_s))


def test_images_that_were_taken_in_turn_may_share_a_frame():
    views = tiny()[0].cameras[0]
    first = slice(views.counts[0])
    frame = np.append(np.zeros(first.stop, int), np.repeat(views.frames + 1, views.counts))
    corners = (np.vstack([part[first], part]) for part in (views.points, views.pixels))
    twice = CameraViews(views.lens, frame, *corners).in_frames(
        np.append(views.frames[0], views.frames), np.append(-1e-9, views.offset_s)
    )
    np.testing.assert_allclose(solve(with_cam0(twice)), solve(), atol=1e-4)


def test_validated_indices_cannot_be_changed():
    measurements = tiny()[0]
    views = copy(measurements.cameras[0])
    stamps = measurements.frame_stamp_ns, measurements.imus[0].stamp_ns
    for array in (views.frames, views.starts, views.counts, *stamps):
        with pytest.raises(ValueError, match="read-only"):
            array[0] = -1
    with pytest.raises(AttributeError, match="use in_frames"):
        views.frames = views.frames[::-1]


def test_large_arrays_are_not_copied():
    measurements, guess = tiny()
    views, imu = measurements.cameras[0], measurements.imus[0]
    ids = frozen_ints("ids", np.zeros(len(views.pixels), int), None)
    moved = views.in_frames(views.frames, views.offset_s).with_offsets(np.zeros((1, 3)), ids)
    assert moved.packed_corners is views.packed_corners and moved._offsets.ids is ids
    assert np.shares_memory(replace(guess).T_board_imu, guess.T_board_imu)
    assert np.shares_memory(replace(imu).gyro, imu.gyro) and replace(imu).stamp_ns is imu.stamp_ns


def shutter_at(T):
    return replace(examples()["reprojection_factor"][1]["shutter"], T_imu_cam=T)


# Each stores a transform, and returns it, or its rotation, as it was stored.
POSES = {
    "T_imu_cam": lambda T: replace(tiny()[1], T_imu_cam=[np.eye(4), T]).T_imu_cam[1],
    "T_board_imu": lambda T: replace(
        tiny()[1], T_board_imu=[*tiny()[1].T_board_imu[1:], T]
    ).T_board_imu[-1],
    "T_i_b": lambda T: ImuCalibration(T_i_b=T).T_i_b,
    "shutter.T_imu_cam": lambda T: shutter_at(T).T_imu_cam,
    "C_gyro_i": lambda T: ImuCalibration(C_gyro_i=T[:3, :3]).C_gyro_i,
    "R_board_chart": lambda T: GravityChart(T[:3, :3]).R_board_chart,
}


@pytest.mark.parametrize("name", POSES)
@given(rotation=st.tuples(*[st.floats(-2, 2)] * 3))
def test_a_rigid_pose_is_kept_and_a_rounded_one_is_made_rigid(name, rotation):
    T = pose(rotation, (0.1, -20.0, 3000.0)).matrix()
    size = len(kept := POSES[name](T))
    np.testing.assert_array_equal(kept, T[:size, :size])
    fixed = POSES[name](rounded := T.round(3))
    np.testing.assert_allclose(fixed[:3, :3].T @ fixed[:3, :3], np.eye(3), atol=1e-12)
    np.testing.assert_allclose(fixed, T[:size, :size], atol=1e-3)
    np.testing.assert_array_equal(rounded, T.round(3))


@pytest.mark.parametrize("name", POSES)
@pytest.mark.parametrize(
    ("T", "cause"),
    [
        (TILTED * (1, 1, -1, 1), "mirrors"),
        (np.zeros((4, 4)), "unit vectors"),
        (TILTED * (1.02, 1.02, 1.02, 1), "unit vectors"),
        (TILTED * (1e200, 1e200, 1e200, 1), "unit vectors"),
    ],
    ids=["mirrored", "zero", "scaled", "huge"],
)
def test_a_pose_that_is_not_rigid_is_refused(name, T, cause):
    with pytest.raises(ValueError, match=f"^{name.split('.')[-1]}.* is not a .*{cause}"):
        POSES[name](T)


def test_a_transposed_pose_is_refused():
    with pytest.raises(ValueError, match=r"T_imu_cam\[1\] .* last row is \[0.1, 0.2, 0.3, 1.0\]"):
        POSES["T_imu_cam"](TILTED.T)


def test_a_rounded_guess_gives_the_same_result():
    guess = tiny()[1]
    rounded = replace(
        guess, T_imu_cam=guess.T_imu_cam.round(3), T_board_imu=guess.T_board_imu.round(3)
    )
    np.testing.assert_allclose(solve(guess=rounded), solve(), atol=1e-5)


@pytest.mark.parametrize("make", [Problem, CondensedFactor])
def test_a_guess_that_was_edited_in_place_is_validated_again(make):
    guess = deepcopy(tiny()[1])
    guess.T_imu_cam[0, :3, 2] *= -1
    with pytest.raises(ValueError, match="mirrors"):
        make(tiny()[0], guess)


@pytest.mark.parametrize("pose_scale", [1.0, 2.0])
def test_an_infinite_huber_bound_means_no_robust_loss(pose_scale):
    measurements, guess = tiny()
    guess = replace(guess, T_imu_cam=guess.T_imu_cam @ pose((0.02, 0, 0)).matrix())

    def cost(huber_px):
        weights = CornerWeights(1.0, huber_px, pose_scale)
        cameras = [measurements.cameras[0].with_weights(weights), measurements.cameras[1]]
        problem = Problem(
            replace(measurements, cameras=cameras), guess, Settings(huber_px=huber_px)
        )
        cost = problem.graph.error(problem.values)
        assert optimize(problem).converged and np.isfinite(Solution(problem).corner_sigmas_px).all()
        return cost

    assert cost(math.inf) == pytest.approx(cost(1e6), rel=1e-12)
    assert cost(math.inf) > cost(1.0) + 1000


def test_a_recording_may_have_no_imu():
    measurements, guess = tiny()
    assert replace(measurements, imus=[], noises=[]).imus == ()
    assert replace(guess, imus=[], gravity=np.zeros(3), velocity=0.0).imus == ()
