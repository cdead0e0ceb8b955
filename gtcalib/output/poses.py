"""The trajectory at each IMU sample, as Kalibr's --export-poses gives it."""

import numpy as np

from gtcalib_factors import ImuSamples, geometry
from gtcalib_factors.arrays import Floats, Ints

from ..alignment.motion_fits import preintegrate_intervals
from ..result import Calibration

_HEADER = (
    "#timestamp, p_RS_R_x [m], p_RS_R_y [m], p_RS_R_z [m], "
    "q_RS_w [], q_RS_x [], q_RS_y [], q_RS_z []"
)


def _running_sum(steps: Floats) -> Floats:
    return np.vstack([np.zeros(3), np.cumsum(steps, axis=0)])


def _dead_reckoning(imu: ImuSamples, time_s: Floats) -> tuple[Floats, Floats, Floats]:
    """Return the preintegrated rotation, velocity and position from the first time to each."""
    step = preintegrate_intervals(imu, time_s[:-1], time_s[1:], np.zeros(3))
    R = geometry.running_product(step.delta_R)
    v = _running_sum(geometry.rotate(R[:-1], step.delta_v))
    p = _running_sum(v[:-1] * step.duration_s[:, None] + geometry.rotate(R[:-1], step.delta_p))
    return R, v, p


def poses_at_samples(calibration: Calibration) -> tuple[Ints, Floats]:
    """Integrate from each frame's state, and spread the error at the next over the interval."""
    states = calibration.recordings[0]
    imu = states.imus[0].calibration.correct(states.imu_samples)
    stamp_ns = imu.stamp_ns[
        (imu.stamp_ns >= states.stamp_ns[0]) & (imu.stamp_ns < states.stamp_ns[-1])
    ]
    nodes_ns = np.union1d(stamp_ns, states.stamp_ns)
    time_s = imu.seconds(nodes_ns)
    R, v, p = _dead_reckoning(imu, time_s)
    state_nodes = np.searchsorted(nodes_ns, states.stamp_ns)

    def predict(frame: Ints, node: Ints) -> tuple[Floats, Floats]:
        start, T = state_nodes[frame], states.T_board_imu[frame]
        dt, R_world_origin = (time_s[node] - time_s[start])[:, None], T[:, :3, :3] @ R[start].mT
        coasted = T[:, :3, 3] + states.velocity[frame] * dt + 0.5 * calibration.gravity * dt**2
        pushed = geometry.rotate(R_world_origin, p[node] - p[start] - v[start] * dt)
        return R_world_origin @ R[node], coasted + pushed

    R_end, p_end = predict(np.arange(len(state_nodes) - 1), state_nodes[1:])
    rotation_error = geometry.log(states.T_board_imu[1:, :3, :3] @ R_end.mT)
    position_error = states.T_board_imu[1:, :3, 3] - p_end
    frame = np.searchsorted(states.stamp_ns, stamp_ns, side="right") - 1
    share = ((stamp_ns - states.stamp_ns[frame]) / np.diff(states.stamp_ns)[frame])[:, None]
    R_world_imu, position = predict(frame, np.searchsorted(nodes_ns, stamp_ns))
    return stamp_ns, geometry.transform(
        geometry.exp(share * rotation_error[frame]) @ R_world_imu,
        position + share * position_error[frame],
    )


def poses_table(stamp_ns: Ints, T: Floats) -> str:
    values = np.hstack([T[:, :3, 3], geometry.quaternions_wxyz(T[:, :3, :3])])
    row = "%d" + ",%.6f" * 7
    rows = (
        row % (stamp, *pose) for stamp, pose in zip(stamp_ns.tolist(), values.tolist(), strict=True)
    )
    return "\n".join([_HEADER, *rows, ""])
