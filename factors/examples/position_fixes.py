"""Position fixes on the trajectory, as stock GTSAM factors on the per-frame graph.

gtcalib simulate --output-dir sim
python factors/examples/position_fixes.py sim
"""

import sys
from pathlib import Path

import gtsam
import numpy as np

import gtcalib
from gtcalib.simulation.motion import Motion
from gtcalib.simulation.scenario import read_scenario
from gtcalib_factors import optimize

folder = Path(sys.argv[1])
files = [folder / name for name in ("recording", "camchain.yaml", "imu.yaml", "target.yaml")]
# The simulation's truth stands in for a tracker that gives the IMU's position in the board's frame.
tracker = Motion(read_scenario(folder / "truth.yaml"))
fix_noise = gtsam.noiseModel.Isotropic.Sigma(3, 5e-5)

for label in ("without", "with"):
    options = gtcalib.Options(graph="per-frame", from_to_s=(0, 5))
    problem = gtcalib.build_problem(files[0], files[1], files[2], files[3], options)
    stamp_ns = problem.measurements.frame_stamp_ns
    positions = tracker.T_board_imu((stamp_ns - stamp_ns[0]) / 1e9)[:, :3, 3]
    if label == "with":
        for frame in problem.frames[::4]:
            key = problem.keys.pose(frame)
            problem.graph.add(gtsam.GPSFactor(key, positions[frame], fix_noise))
    assert optimize(problem).converged
    errors = (problem.estimate().T_board_imu[:, :3, 3] - positions)[problem.frames]
    rms_mm = 1e3 * np.sqrt((errors**2).sum(axis=1).mean())
    print(f"{label} the fixes, the trajectory is off by {rms_mm:.3f} mm")
