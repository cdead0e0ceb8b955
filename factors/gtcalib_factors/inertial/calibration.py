"""Kalibr's IMU models: how an IMU's readings follow from the motion of the first IMU's frame."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ..arguments import check_type, finite
from ..arrays import Floats, floats
from ..geometry import rotations
from ..geometry.validation import rigid, rotation_matrix
from ..layout import layout, span
from .samples import ImuSamples

# The vector of intrinsics holds the lower triangles of M_a and M_g by rows, the rotation vector of
# C_gyro_i, and A by rows.
INTRINSICS = layout(M_a=6, M_g=6, C_gyro_i=3, A=9)
# The indices of the scale factors in that vector. They are the diagonals of M_a and M_g.
SCALES = {
    name: getattr(INTRINSICS, name) + np.flatnonzero(np.equal(*np.tril_indices(3)))
    for name in ("M_a", "M_g")
}
# The variables on which the corrected samples depend, named as their blocks are. The lever arms are
# ry_i and rz_i, and T_b_i has the tangent space of a Pose3.
TANGENT = layout(
    bias=6, imu_intrinsics=INTRINSICS.size, imu_levers=6, T_b_i=6, accelerometer_delay=1
)

_LOWER = np.tril_indices(3)
_PAIRS = np.triu_indices(7)  # All pairs among the six readings and a constant 1.
_ACCEL = slice(3, 6)  # The accelerometer's part of the six readings.
_SHAPES = {
    "accelerometer_bias": (3,),
    "gyroscope_bias": (3,),
    **dict.fromkeys(("M_a", "M_g", "A", "levers"), (3, 3)),
}


def lower(entries: Floats) -> Floats:
    """Build lower triangular matrices from their six entries, given by rows."""
    matrices = np.zeros((*entries.shape[:-1], 3, 3))
    matrices[..., _LOWER[0], _LOWER[1]] = entries
    return matrices


@dataclass(frozen=True, eq=False, kw_only=True)
class ImuCalibration:
    """An IMU's biases, intrinsics, extrinsics and time offset.

    With w and f the rate and the specific force at this IMU, in its own frame, it reads

        accelerometer = M_a f + accelerometer_bias
        gyroscope = M_g C_gyro_i w + A C_gyro_i f + gyroscope_bias

    The accelerometer's three axes measure f at the three rows of `levers`: rx_i, ry_i and rz_i. Its
    readings may lag: each shows the motion `accelerometer_delay_s` before its timestamp.
    """

    accelerometer_bias: Floats = field(default_factory=lambda: np.zeros(3))
    gyroscope_bias: Floats = field(default_factory=lambda: np.zeros(3))
    T_i_b: Floats = field(default_factory=lambda: np.eye(4))  # From the first IMU to this one.
    time_offset_s: float = 0.0  # t_first = t_this + time_offset_s
    M_a: Floats = field(default_factory=lambda: np.eye(3))
    M_g: Floats = field(default_factory=lambda: np.eye(3))
    C_gyro_i: Floats = field(default_factory=lambda: np.eye(3))
    A: Floats = field(default_factory=lambda: np.zeros((3, 3)))
    levers: Floats = field(default_factory=lambda: np.zeros((3, 3)))
    accelerometer_delay_s: float = 0.0

    def __post_init__(self) -> None:
        for name, shape in _SHAPES.items():
            vars(self)[name] = floats(name, getattr(self, name), *shape).copy()
        for name in ("time_offset_s", "accelerometer_delay_s"):
            vars(self)[name] = finite(name, getattr(self, name))
        vars(self)["T_i_b"] = rigid("T_i_b", self.T_i_b)
        vars(self)["C_gyro_i"] = rotation_matrix("C_gyro_i", self.C_gyro_i)

    @property
    def bias(self) -> Floats:
        """Both biases, in the order of `gtsam.imuBias.ConstantBias.vector()`."""
        return np.append(self.accelerometer_bias, self.gyroscope_bias)

    @property
    def intrinsics(self) -> Floats:
        """M_a, M_g, C_gyro_i and A as the 24 numbers of their GTSAM variable."""
        rotation = rotations.log(self.C_gyro_i)
        return np.concatenate([self.M_a[_LOWER], self.M_g[_LOWER], rotation, self.A.ravel()])

    def with_intrinsics(self, numbers: Floats) -> "ImuCalibration":
        numbers = floats("numbers", numbers, INTRINSICS.size)
        return replace(
            self,
            M_a=lower(numbers[span(INTRINSICS, "M_a")]),
            M_g=lower(numbers[span(INTRINSICS, "M_g")]),
            C_gyro_i=rotations.exp(numbers[span(INTRINSICS, "C_gyro_i")]),
            A=numbers[span(INTRINSICS, "A")].reshape(3, 3),
        )

    def with_bias(self, bias: Floats) -> "ImuCalibration":
        """Return a copy with other biases: six numbers, the accelerometer's first."""
        accelerometer, gyroscope = floats("bias", bias, 6).reshape(2, 3)
        return replace(self, accelerometer_bias=accelerometer, gyroscope_bias=gyroscope)

    @cached_property
    def _only_biased(self) -> bool:
        identities = (self.T_i_b, self.M_a, self.M_g, self.C_gyro_i)
        neutral = all((matrix == np.eye(len(matrix))).all() for matrix in identities)
        return neutral and not (self.A.any() or self.levers.any() or self.accelerometer_delay_s)

    @cached_property
    def _polynomials(self) -> tuple[Floats, Floats]:
        """The matrix that corrects the samples, and its derivative by the TANGENT.

        The matrix maps the `features` to the specific force and the rate of the first IMU's frame.
        Names that start with d hold a differential for each direction of the tangent.
        """
        for name in ("M_a", "M_g"):
            if not np.linalg.det(getattr(self, name)):
                raise ValueError(f"{name} is singular; for a perfect sensor, give the identity")
        d = np.eye(TANGENT.size)
        d_accel_bias, d_gyro_bias = np.hsplit(d[:, span(TANGENT, "bias")], 2)
        d_rotation, d_translation = np.hsplit(d[:, span(TANGENT, "T_b_i")], 2)
        d_M_a, d_M_g, d_C, d_A = np.hsplit(d[:, span(TANGENT, "imu_intrinsics")], INTRINSICS[1:-1])
        C, R_b_i = self.C_gyro_i, self.T_i_b[:3, :3].T
        dC = rotations.skew(d_C @ rotations.left_jacobian(rotations.log(C)).T) @ C
        dM_a, dM_g, dA = lower(d_M_a), lower(d_M_g), d_A.reshape(-1, 3, 3)

        # f = F y and w = W y, for the readings y = (gyroscope, accelerometer, 1).
        one, to_f, to_w = np.eye(7)[6], np.linalg.inv(self.M_a), np.linalg.inv(self.M_g @ C)
        F = to_f @ (np.eye(3, 7, 3) - np.outer(self.accelerometer_bias, one))
        W = to_w @ (np.eye(3, 7) - np.outer(self.gyroscope_bias, one) - self.A @ C @ F)
        dF = -to_f @ (dM_a @ F + d_accel_bias[..., None] * one)
        d_g_sensitivity = (dA @ C + self.A @ dC) @ F + self.A @ C @ dF
        dW = -to_w @ (
            (dM_g @ C + self.M_g @ dC) @ W + d_g_sensitivity + d_gyro_bias[..., None] * one
        )

        # Axis j also measures e_j . (w' x r + w x (w x r)), at r from the first IMU.
        r_imu = -self.T_i_b[:3, 3]
        r = r_imu + self.levers
        dr = (d_translation + np.cross(r_imu, d_rotation))[:, None] + np.pad(
            d[:, span(TANGENT, "imu_levers")], ((0, 0), (3, 0))
        ).reshape(-1, 3, 3)

        def centripetal_form(r: Floats) -> Floats:
            along = np.einsum("...jj->...j", r)[..., None, None] * np.eye(3)
            return np.eye(3)[:, :, None] * r[..., None, :] - along

        tangential, d_tangential = np.cross(r, np.eye(3)), np.cross(dr, np.eye(3))
        centripetal = W.T @ centripetal_form(r) @ W
        d_centripetal = (
            W.T @ centripetal_form(dr) @ W
            + dW.mT[:, None] @ (centripetal_form(r) + centripetal_form(r).mT) @ W
        )

        def assemble(F: Floats, W: Floats, quadratic: Floats, derivatives: Floats) -> Floats:
            """Arrange the coefficients as (..., force or rate, axis, feature)."""
            square = np.stack([F[..., None] * one - quadratic, W[..., None] * one], axis=-4)
            pairs = (square + square.mT * (1 - np.eye(7)))[..., _PAIRS[0], _PAIRS[1]]
            by_derivative = np.stack([-derivatives, 0 * derivatives], -3)[..., :6]
            return np.concatenate([pairs, by_derivative], axis=-1)

        own = assemble(F, W, centripetal, tangential @ W)
        d_own = assemble(dF, dW, d_centripetal, d_tangential @ W + tangential @ dW)
        # A longer delay takes the accelerometer's later readings. Their time derivatives are the
        # last features.
        d_own[TANGENT.accelerometer_delay, ..., -3:] += np.stack([F, W])[..., _ACCEL]
        d_own = d_own + rotations.skew(d_rotation)[:, None] @ own
        return (R_b_i @ own).reshape(6, -1), (R_b_i @ d_own).reshape(len(d), 6, -1)

    def without_delay(self, samples: ImuSamples) -> ImuSamples:
        """Resample the accelerometer, so that each reading shows the motion at its timestamp."""
        check_type("samples", samples, ImuSamples)
        if not self.accelerometer_delay_s:
            return samples
        later_s = samples.time_s + self.accelerometer_delay_s
        accel = np.column_stack([np.interp(later_s, samples.time_s, a) for a in samples.accel.T])
        return samples.with_readings(samples.gyro, accel)

    def correct(self, samples: ImuSamples) -> ImuSamples:
        """Return what a perfect IMU in the first IMU's place would read, on that IMU's clock."""
        check_type("samples", samples, ImuSamples)
        stamp_ns = samples.stamp_ns + round(self.time_offset_s * 1e9)
        if self._only_biased:
            gyro = samples.gyro - self.gyroscope_bias
            accel = samples.accel - self.accelerometer_bias
            return ImuSamples(stamp_ns, gyro, accel, samples.usable)
        matrix = self._polynomials[0]
        needed = np.flatnonzero(matrix.any(axis=0))
        table = features(self.without_delay(samples), needed).T
        accel, gyro = (table @ part.T for part in np.vsplit(matrix[:, needed], 2))
        return ImuSamples(stamp_ns, gyro, accel, samples.usable)


def features(samples: ImuSamples, which: np.ndarray) -> Floats:
    """Compute the features with the indices `which`, as a row each.

    The features are the products of all pairs of (gyroscope, accelerometer, 1), followed by the
    time derivatives of the six readings.
    """
    y = np.vstack([samples.gyro.T, samples.accel.T, np.ones(len(samples.gyro))])
    pairs = len(_PAIRS[0])
    return np.array(
        [
            y[_PAIRS[0][k]] * y[_PAIRS[1][k]]
            if k < pairs
            else np.gradient(y[k - pairs], samples.time_s)
            for k in which
        ]
    )
