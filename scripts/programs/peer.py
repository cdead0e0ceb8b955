"""The same job from stock parts: GTSAM's C++ factors, and OpenCV's tag detector on each frame."""

import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import cv2
import gtsam
import gtsam_unstable
import numpy as np
from gtsam.symbol_shorthand import B, C, G, L, V, X

from gtcalib_factors import Estimate, ImuSamples, Problem
from gtcalib_factors.arrays import Floats
from gtcalib_factors.workers import thread_count


@dataclass(frozen=True)
class PeerSolve:
    build_s: float
    optimize_s: float
    T_cam0_imu: Floats


def _preintegrate(
    imu: ImuSamples, start_s: float, end_s: float, measurements: gtsam.PreintegratedImuMeasurements
) -> None:
    inner = imu.time_s[slice(*np.searchsorted(imu.time_s, [start_s + 1e-6, end_s - 1e-6]))]
    nodes = np.concatenate([[start_s], inner, [end_s]])
    gyro, accel = imu.interpolate(0.5 * (nodes[1:] + nodes[:-1]))
    for step in zip(accel, gyro, np.diff(nodes), strict=True):
        measurements.integrateMeasurement(*step)


def _add_inertial(
    graph: gtsam.NonlinearFactorGraph, values: gtsam.Values, problem: Problem, guess: Estimate
) -> None:
    """`ImuFactor2WithGravityDirection` is this factor on NavStates, which PPP cannot share."""
    imu, noise = problem.measurements.imus[0], problem.measurements.noises[0]
    parameters = gtsam.PreintegrationParams(9.81 * guess.gravity / np.linalg.norm(guess.gravity))
    parameters.setGyroscopeCovariance(noise.gyroscope_noise_density**2 * np.eye(3))
    parameters.setAccelerometerCovariance(noise.accelerometer_noise_density**2 * np.eye(3))
    parameters.setIntegrationCovariance(1e-12 * np.eye(3))
    bias = gtsam.imuBias.ConstantBias(
        guess.imus[0].accelerometer_bias, guess.imus[0].gyroscope_bias
    )
    values.insert(B(0), bias)
    values.insert(G(0), gtsam.Unit3(guess.gravity))
    time_s = imu.seconds(problem.measurements.frame_stamp_ns) + guess.timeshift_s[0]
    for i in problem.frames.tolist():
        values.insert(X(i), gtsam.Pose3(guess.T_board_imu[i]))
        values.insert(V(i), guess.velocity[i])
        if values.exists(X(max(i - 1, 0))) and i:
            summed = gtsam.PreintegratedImuMeasurements(parameters, bias)
            _preintegrate(imu, time_s[i - 1], time_s[i], summed)
            keys = X(i - 1), V(i - 1), X(i), V(i), B(0), G(0)
            graph.add(gtsam.ImuFactorWithGravityDirection(*keys, summed, 9.81))


def _add_corners(
    graph: gtsam.NonlinearFactorGraph, values: gtsam.Values, problem: Problem, guess: Estimate
) -> None:
    """The corners are moved to an ideal pinhole. The board's points are held by stiff priors."""
    huber = gtsam.noiseModel.Robust.Create(
        gtsam.noiseModel.mEstimator.Huber.Create(1.0), gtsam.noiseModel.Unit.Create(2)
    )
    held = gtsam.noiseModel.Isotropic.Sigma(3, 1e-7)
    landmarks: dict[tuple[float, ...], int] = {}
    for camera, views in enumerate(problem.measurements.cameras):
        values.insert(C(camera), gtsam.Pose3(guess.T_imu_cam[camera]))
        focal = views.lens.project([[0.0, 0.0, 1.0]])[1][0, 0, 0]
        pinhole = gtsam.Cal3_S2(focal, focal, 0, 0, 0)
        bearings, valid = views.lens.unproject(views.pixels)
        frames = np.repeat(views.frames, views.counts)
        valid &= (bearings[:, 2] > 0.2) & np.isin(frames, problem.frames)
        pixels = focal * bearings[valid, :2] / bearings[valid, 2:]
        points = map(tuple, views.points[valid].tolist())
        for frame, point, pixel in zip(frames[valid].tolist(), points, pixels, strict=True):
            if point not in landmarks:
                landmarks[point] = L(len(landmarks))
                values.insertPoint3(landmarks[point], np.array(point))
                graph.addPriorPoint3(landmarks[point], np.array(point), held)
            keys = X(frame), C(camera), landmarks[point]
            graph.add(gtsam_unstable.ProjectionFactorPPPCal3_S2(pixel, huber, *keys, pinhole))


def solve(problem: Problem) -> PeerSolve:
    """From the problem's guess, with the time offset held there: stock factors have none."""
    guess, start = problem.estimate(), time.perf_counter()
    graph, values = gtsam.NonlinearFactorGraph(), gtsam.Values()
    _add_inertial(graph, values, problem, guess)
    _add_corners(graph, values, problem, guess)
    built = time.perf_counter()
    result = gtsam.LevenbergMarquardtOptimizer(graph, values).optimize()
    T_cam0_imu = result.atPose3(C(0)).inverse().matrix()
    return PeerSolve(built - start, time.perf_counter() - built, T_cam0_imu)


def detect(files: list[str]) -> tuple[float, float]:
    """Seconds to read and search all images on every core, and the corners found in each."""
    cv2.setNumThreads(1)
    parameters = cv2.aruco.DetectorParameters()
    parameters.markerBorderBits = 2
    parameters.cornerRefinementMethod = cv2.aruco.CORNER_REFINE_SUBPIX
    family = cv2.aruco.getPredefinedDictionary(cv2.aruco.DICT_APRILTAG_36h11)

    def corners(file: str) -> int:
        image = cv2.imread(file, cv2.IMREAD_GRAYSCALE)
        return 4 * len(cv2.aruco.ArucoDetector(family, parameters).detectMarkers(image)[0])

    start = time.perf_counter()
    with ThreadPoolExecutor(thread_count(None)) as pool:
        found = list(pool.map(corners, files))
    return time.perf_counter() - start, float(np.mean(found))
