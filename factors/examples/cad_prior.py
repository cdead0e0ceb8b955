"""A prior from a CAD model on cam0's pose, as a stock GTSAM factor.

gtcalib simulate --output-dir sim
python factors/examples/cad_prior.py sim
"""

import sys
from pathlib import Path

import gtsam
import numpy as np
import yaml

import gtcalib
from gtcalib_factors import Solution, optimize

folder = Path(sys.argv[1])
files = [folder / name for name in ("recording", "camchain.yaml", "imu.yaml", "target.yaml")]
# The simulation's truth stands in for the CAD model.
T_cam_imu = np.array(yaml.safe_load((folder / "truth.yaml").read_text())["cam0"]["T_cam_imu"])
T_imu_cam_cad = gtsam.Pose3(T_cam_imu).inverse()
cad_noise = gtsam.noiseModel.Diagonal.Sigmas([np.radians(1.0)] * 3 + [0.0002] * 3)

for label in ("without", "with"):
    # Two seconds say little about the translation, so the CAD model has something to add.
    options = gtcalib.Options(from_to_s=(0, 2))
    problem = gtcalib.build_problem(files[0], files[1], files[2], files[3], options)
    key = problem.keys.T_imu_cam(0)
    if label == "with":
        problem.graph.addPriorPose3(key, T_imu_cam_cad, cad_noise)
    assert optimize(problem).converged
    # Not gtsam.Marginals, which takes the assumed noise for the true one.
    covariance = Solution(problem).covariance(key)
    sigma_mm = 1e3 * np.sqrt(np.trace(covariance[3:, 3:]))
    print(f"{label} the prior, cam0's position is known to {sigma_mm:.3f} mm")
