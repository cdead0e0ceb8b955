"""A small visual-inertial bundle adjustment with no board: the landmarks are variables.

python factors/examples/unknown_landmarks.py [SEED]
"""

import sys

import gtsam
import numpy as np
from gtsam.symbol_shorthand import B, C, G, L, T, V, X

from gtcalib.simulation.lenses import project
from gtcalib.simulation.scenario import Conditions, Scenario
from gtcalib.simulation.sensors import Simulation
from gtcalib_factors import GravityChart, imu_factor, landmark_factor, preintegrate

PIXEL_SIGMA, LANDMARKS, PASSES = 0.3, 40, 3
seed = int(sys.argv[1]) if len(sys.argv) > 1 else 0
random = np.random.default_rng(seed)

# The simulation moves a rig through a cloud of points, which stand in for tracked features.
scenario = Scenario(conditions=Conditions(seed=seed, duration_s=8, camera_rate_hz=8))
simulation, camera = Simulation(scenario), scenario.cameras[0]
imu, time_s, stamp_ns = simulation.imu, simulation.frame_time_s(), simulation.frame_stamp_ns()
points = random.uniform((-1, -1, -1.5), (1.7, 1.7, 0), (LANDMARKS, 3))
T_cam_world = simulation.T_cam_board(0, time_s)
in_camera = points @ T_cam_world[:, :3, :3].mT + T_cam_world[:, None, :3, 3]
pixels = project(camera.lens, in_camera)[0] + random.normal(
    0, PIXEL_SIGMA, (*in_camera.shape[:2], 2)
)
in_view = np.abs(in_camera[..., :2]).max(axis=2) < 0.6 * in_camera[..., 2]
in_view &= in_view.sum(axis=0) >= 5

# The initial guess is as rough as an odometry front end's: centimetres, degrees, no time offset.
T_world_imu = [gtsam.Pose3(pose) for pose in simulation.motion.T_board_imu(time_s)]
T_imu_cam = gtsam.Pose3(scenario.T_cam_imu[0]).inverse()
chart = GravityChart.around(scenario.conditions.gravity)
values = gtsam.Values()
for frame, pose in enumerate(T_world_imu):
    values.insert(X(frame), pose.retract(random.normal(0, 0.02, 6)))
    values.insert(V(frame), np.zeros(3))
for landmark in np.flatnonzero(in_view.any(axis=0)).tolist():
    values.insertPoint3(L(landmark), points[landmark] + random.normal(0, 0.1, 3))
values.insert(C(0), T_imu_cam.retract(np.array([0.03, -0.03, 0.03, 0.02, 0.02, -0.02])))
values.insert(T(0), 0.0)
values.insert(B(0), gtsam.imuBias.ConstantBias())
values.insert(G(0), chart.angles(scenario.conditions.gravity))

pixel_noise = gtsam.noiseModel.Isotropic.Sigma(2, PIXEL_SIGMA)
# The paper's outer loop: shift the timestamps by the offset so far, and build the factors again.
for _ in range(PASSES):
    shift_s = values.atDouble(T(0))
    shifted_ns = stamp_ns + round(shift_s * 1e9)
    rates = imu.interpolate(imu.seconds(shifted_ns))[0] - values.atConstantBias(B(0)).gyroscope()
    graph = gtsam.NonlinearFactorGraph()
    # This prior fixes the world's frame, which nothing else determines.
    graph.addPriorPose3(X(0), values.atPose3(X(0)), gtsam.noiseModel.Isotropic.Sigma(6, 1e-3))
    for frame in range(len(time_s) - 1):
        graph.add(
            imu_factor(
                preintegrate(imu, shifted_ns[frame], shifted_ns[frame + 1], scenario.imu.noise),
                chart,
                pose_keys=(X(frame), X(frame + 1)),
                velocity_keys=(V(frame), V(frame + 1)),
                bias_key=B(0),
                gravity_angles_key=G(0),
            )
        )
    for frame, landmark in np.argwhere(in_view).tolist():
        graph.add(
            landmark_factor(
                camera.lens,
                pixels[frame, landmark],
                rates[frame],
                pixel_noise,
                pose_key=X(frame),
                velocity_key=V(frame),
                T_imu_cam_key=C(0),
                landmark_key=L(landmark),
                timeshift_key=T(0),
                shifted_by_s=shift_s,
            )
        )
    values = gtsam.LevenbergMarquardtOptimizer(graph, values).optimize()

rotation_error = T_imu_cam.rotation().localCoordinates(values.atPose3(C(0)).rotation())
late_s = values.atDouble(T(0)) - scenario.conditions.timeshift_cam_imu
print(f"the camera's rotation is off by {np.degrees(np.linalg.norm(rotation_error)):.4f} deg")
print(f"the time offset is off by {1e3 * abs(late_s):.4f} ms")
