"""Finding two IMUs that publish on one topic, from the gyroscope's readings alone.

Vibration also makes consecutive samples differ, but not by a fixed rotation of the rig's rate.
"""

import numpy as np

from gtcalib_factors.arrays import Floats

from ..errors import failure
from ..findings import Finding, make_finding
from ..recording.streams import ImuStream

_BLOCK = 18  # Samples in a row. Two IMUs of about the same rate take turns for this long.
_MOST_BLOCKS = 96  # They are spread over the recording. More would only cost time.
_FEWEST_BLOCKS = 16  # Fewer could fit a rotation by chance.
_MIN_LONE_SHARE = 0.08  # The second IMU may be ten times slower than the first.
_TOLERANCE = 0.2  # The share of a difference between samples that a rotation may leave unexplained.


def _norm(vectors: Floats) -> Floats:
    return np.sqrt(np.einsum("...i,...i", vectors, vectors))


def _angle_of_lone_samples(blocks: Floats) -> float | None:
    """Return the angle by which lone samples are rotated from their neighbours, if it is fixed.

    A sample is lone if its two neighbours are closer to each other than to it. This finds IMUs of
    any two rates, but only if the angle is large enough to stand out from the motion.
    """
    before, own, after = (blocks[:, i : i + _BLOCK - 2].reshape(-1, 3) for i in range(3))
    other, speed = (before + after) / 2, _norm(own)
    fast = speed > np.median(speed)
    lone = fast & (_norm(after - before) < _norm(own - other))
    if lone.sum() < max(_MIN_LONE_SHARE * fast.sum(), _FEWEST_BLOCKS):
        return None
    own, other = own[lone], other[lone]
    # The axis is the direction in which the two agree. Only the rest of each rate is rotated.
    plane = np.linalg.eigh((own - other).T @ (own - other))[1][:, 1:]
    a, b = ((rates @ plane) @ (1, 1j) for rates in (own, other))
    angles = np.abs(np.angle(a * b.conj()))
    angle = np.median(angles)
    misfit = np.abs(np.abs(a) * np.exp(1j * angles) - np.abs(b) * np.exp(1j * angle))
    fits = misfit < _TOLERANCE * _norm(own - other)
    return float(angle) if fits.mean() > 2 / 3 else None


def _residuals(features: Floats, zigzag: Floats) -> tuple[Floats, Floats]:
    """Fit each block's zigzag, up to its sign. Return the coefficients and the residuals' norms.

    The sign says which IMU comes first in the block, and changes whenever a sample is lost.
    """
    inverse = np.linalg.pinv(features.reshape(-1, features.shape[2]))
    for _ in range(10):
        coefficients = inverse @ zigzag.ravel()
        fitted = features @ coefficients
        zigzag = np.where((fitted * zigzag).sum(axis=1, keepdims=True) < 0, -zigzag, zigzag)
    return coefficients, _norm(zigzag - fitted)


def _alternation(blocks: Floats) -> tuple[float, float | None]:
    """Return the steady difference between odd and even samples, and the angle that explains it.

    The difference is 0 if it is within the noise, or varies. The angle is None if no rotation fits.
    Averaging over each block finds far smaller angles than single samples show.
    """
    bends = np.diff(blocks, 2, axis=1) / 2 * (-1.0) ** np.arange(_BLOCK - 2)[:, None]
    zigzag = bends.mean(axis=1)
    noise = np.median(_norm(bends - zigzag[:, None]))
    if np.median(_norm(zigzag)) <= noise:
        return 0.0, None
    # Samples that are unevenly spaced in time also zigzag, in proportion to the rate's slope.
    slope = (blocks[:, -2:] - blocks[:, :2]).mean(axis=1)[..., None]
    bias = np.broadcast_to(np.eye(3), (len(blocks), 3, 3))
    rotation = np.cross(blocks.mean(axis=1)[:, None], np.eye(3))
    by_slope, by_bias = (
        np.median(_residuals(features, zigzag)[1]) for features in (slope, np.dstack([slope, bias]))
    )
    coefficients, by_rotation = _residuals(np.dstack([rotation, slope, bias]), zigzag)
    if np.median(by_rotation) < 2 * _TOLERANCE * by_bias:
        return float(by_slope), float(2 * np.arctan(_norm(coefficients[:3]) / 2))
    return float(by_slope) if by_slope > max(noise, by_bias / _TOLERANCE) else 0.0, None


def _blocks(gyro: Floats) -> Floats:
    """Cut blocks of consecutive, finite readings from all over the recording."""
    count = min(len(gyro) // _BLOCK, _MOST_BLOCKS)
    starts = np.linspace(0, len(gyro) - _BLOCK, count).astype(int) // 2 * 2
    blocks = gyro[starts[:, None] + np.arange(_BLOCK)]
    return blocks[(np.abs(blocks) < np.finfo(np.float32).max).all(axis=(1, 2))]


def check_one_imu(stream: ImuStream) -> list[Finding]:
    """Raise if the samples come from two IMUs, and warn if they alternate for an unknown reason.

    The stamps of two IMUs look like bursts or repeats, so this runs before any check of them.
    """
    orders, difference = [stream.gyro], 0.0
    if (np.diff(stream.stamp_ns) < 0).any():  # Each IMU may send its samples in batches.
        orders.append(stream.gyro[np.argsort(stream.stamp_ns, kind="stable")])
    for blocks in map(_blocks, orders):
        if len(blocks) < _FEWEST_BLOCKS:
            continue
        difference, small_angle = _alternation(blocks)
        if angle := _angle_of_lone_samples(blocks) or small_angle:
            raise failure(
                "imus-interleaved",
                "{source}: has the samples of two IMUs in turn, whose axes are {angle_deg:.1f} deg "
                "apart. Publish each IMU on a topic of its own, and record again.",
                source=stream.name,
                angle_deg=np.degrees(angle),
            )
    if not difference:
        return []
    finding = make_finding(
        "imus-interleaved",
        "warning",
        "{source}: the gyroscope's odd and even samples differ steadily, by {difference_rad_s:.2g} "
        "rad/s. The cause is unknown. Two IMUs may publish on this topic, or the rig may vibrate "
        "at half the sample rate. Check how many publishers the topic has.",
        source=stream.name,
        difference_rad_s=difference,
    )
    return [finding]
