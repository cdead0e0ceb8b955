"""Online calibration in ISAM2, one frame at a time, against the batch result.

gtcalib simulate --output-dir sim
python factors/examples/online_isam2.py sim
"""

import sys
from pathlib import Path

import gtsam
import numpy as np

import gtcalib
from gtcalib_factors import imu_factor, optimize, preintegrate, reprojection_factor

folder = Path(sys.argv[1])
files = [folder / name for name in ("recording", "camchain.yaml", "imu.yaml", "target.yaml")]
# The application stands in for a front end, which gives corners and a first guess.
options = gtcalib.Options(from_to_s=(0, 5))
batch = gtcalib.build_problem(files[0], files[1], files[2], files[3], options)
guess, keys, chart = batch.estimate(), batch.keys, batch.gravity_chart
cameras, (imu,), (noise,) = (
    batch.measurements.cameras,
    batch.measurements.imus,
    batch.measurements.noises,
)

# 1. The timestamps are shifted by a rough offset beforehand. The factors are first order in the
#    remaining offset, and ISAM2 cannot integrate again, so it should be below a millisecond.
shift_s = guess.timeshift_s[0]
stamp_ns = batch.measurements.frame_stamp_ns + round(shift_s * 1e9)
rates = imu.interpolate(imu.seconds(stamp_ns))[0] - guess.imus[0].gyroscope_bias

parameters = gtsam.ISAM2Params()
# 2. QR, because the IMU's factors are so stiff that Cholesky takes the system for singular.
parameters.setFactorization("QR")
# 3. A small threshold, checked at each frame: the default of 0.1 is 6 degrees, or 100 ms.
parameters.setRelinearizeThreshold(0.001)
parameters.relinearizeSkip = 1
isam = gtsam.ISAM2(parameters)

# 4. The first frames cannot determine the calibration, so it needs loose priors.
graph, values = gtsam.NonlinearFactorGraph(), gtsam.Values(batch.values)
loose = gtsam.noiseModel.Isotropic.Sigma
for camera in range(len(cameras)):
    # As far off as a CAD model might be: two degrees and a few centimetres.
    from_cad = gtsam.Pose3(guess.T_imu_cam[camera]).retract(np.full(6, 0.02))
    values.update(keys.T_imu_cam(camera), from_cad)
    graph.addPriorPose3(keys.T_imu_cam(camera), from_cad, loose(6, 0.1))
graph.addPriorDouble(keys.timeshift(0), shift_s, loose(1, 0.01))
graph.addPriorConstantBias(keys.bias(0), values.atConstantBias(keys.bias(0)), loose(6, 1.0))
graph.addPriorVector(keys.gravity_angles, values.atVector(keys.gravity_angles), loose(2, 0.1))
batch.graph.push_back(graph)
frames = batch.frames.tolist()
graph.addPriorVector(keys.velocity(frames[0]), guess.velocity[frames[0]], loose(3, 10.0))

for frame in frames:
    values.insert(keys.pose(frame), gtsam.Pose3(guess.T_board_imu[frame]))
    values.insert(keys.velocity(frame), guess.velocity[frame])
    if frame - 1 in frames:
        graph.add(
            imu_factor(
                preintegrate(imu, stamp_ns[frame - 1], stamp_ns[frame], noise, guess.imus[0]),
                chart,
                pose_keys=(keys.pose(frame - 1), keys.pose(frame)),
                velocity_keys=(keys.velocity(frame - 1), keys.velocity(frame)),
                bias_key=keys.bias(0),
                gravity_angles_key=keys.gravity_angles,
            )
        )
    for camera, views in enumerate(cameras):
        if (seen := np.repeat(views.frames, views.counts) == frame).any():
            graph.add(
                reprojection_factor(
                    views.lens,
                    views.points[seen],
                    views.pixels[seen],
                    rates[frame],
                    pose_key=keys.pose(frame),
                    velocity_key=keys.velocity(frame),
                    T_imu_cam_key=keys.T_imu_cam(camera),
                    timeshift_key=keys.timeshift(0),
                    shifted_by_s=shift_s,
                )
            )
    isam.update(graph, values)
    graph, values = gtsam.NonlinearFactorGraph(), gtsam.Values()

assert optimize(batch).converged
online, key = isam.calculateEstimate(), keys.T_imu_cam(0)
apart_mm = 1e3 * online.atPose3(key).range(batch.values.atPose3(key))
apart_ms = 1e3 * abs(online.atDouble(keys.timeshift(0)) - batch.values.atDouble(keys.timeshift(0)))
print(f"cam0's position differs from the batch result by {apart_mm:.4f} mm")
print(f"the time offset differs from the batch result by {apart_ms:.4f} ms")
