import gtsam
import numpy as np
from hypothesis import example, given
from hypothesis import strategies as st

from gtcalib_factors import GravityChart
from gtcalib_factors.geometry import rotations

vectors = st.tuples(*[st.floats(-1.8, 1.8)] * 3).map(np.array)


@given(vectors)
@example(np.array([1e-9, 0, 0]))
@example(np.array([0, np.pi - 1e-7, 0]))
def test_exp_log_and_quaternion_agree_with_gtsam(vector):
    R, expected = rotations.exp(vector), gtsam.Rot3.Expmap(vector)
    np.testing.assert_allclose(R, expected.matrix(), atol=1e-12)
    np.testing.assert_allclose(rotations.log(R), vector, atol=1e-9)
    assert gtsam.Rot3(*rotations.quaternions_wxyz(R)).equals(expected, 1e-9)


@given(vectors.filter(lambda vector: np.linalg.norm(vector) > 0.01))
@example(np.array([0.0, 0.0, -9.81]))
def test_the_chart_has_the_guess_on_its_equator(gravity):
    chart = GravityChart.around(gravity)
    np.testing.assert_allclose(chart.angles(gravity), [0, np.pi / 2], atol=1e-9)
    np.testing.assert_allclose(chart.angles(chart.gravity([0.3, 1.2], 9.8)), [0.3, 1.2])
    np.testing.assert_allclose(
        chart.gravity([0, np.pi / 2], np.linalg.norm(gravity)), gravity, atol=1e-12
    )
