"""Kernels for local homographies from the board to the image. They need no intrinsics.

Positions on the board are in tag sizes. A `grid` is (cols, rows, pitch).
"""

from gtcalib_factors.arrays import Floats
from gtcalib_factors.geometry import ZERO33, Mat, add_mat, apply, cross, dot, multiply, outer
from gtcalib_factors.jit import helper, inline

Grid = tuple[int, int, float]
Affine = tuple[float, float, float, float]  # du/dx, du/dy, dv/dx, dv/dy


@inline
def corner_position(grid: Grid, corner: int) -> tuple[float, float]:
    tag, j = corner >> 2, corner & 3
    return tag % grid[0] * grid[2] + ((j + 1) >> 1 & 1), tag // grid[0] * grid[2] + (j >> 1)


@helper
def fit_around(
    grid: Grid, pixels: Floats, weights: Floats, tag: int, reach: int, x0: float, y0: float
) -> Mat:
    """Fit the homography that maps an offset from the board point (x0, y0) to a pixel.

    It is fitted to the corners of the tags within `reach` of `tag`, and is all zeros if they do not
    determine it. The nearest corners weigh most, so that it follows any lens's distortion.
    """
    cols, rows, pitch = grid
    A = B = C = D = ZERO33
    count, u0, v0 = 0, 0.0, 0.0
    for row in range(max(tag // cols - reach, 0), min(tag // cols + reach + 1, rows)):
        for col in range(max(tag % cols - reach, 0), min(tag % cols + reach + 1, cols)):
            for j in range(4):
                corner = 4 * (row * cols + col) + j
                if weights[corner] > 0.0:
                    if count == 0:
                        u0, v0 = pixels[corner, 0], pixels[corner, 1]
                    count += 1
                    x, y = col * pitch + ((j + 1) >> 1 & 1) - x0, row * pitch + (j >> 1) - y0
                    u, v = pixels[corner, 0] - u0, pixels[corner, 1] - v0
                    spread = 0.3 + x * x + y * y
                    weight = weights[corner] / (spread * spread * spread)
                    moment = outer((x, y, 1.0), (x, y, 1.0))
                    A, B = add_mat(A, weight, moment), add_mat(B, weight * u, moment)
                    C = add_mat(C, weight * v, moment)
                    D = add_mat(D, weight * (u * u + v * v), moment)
    a0, a1, a2 = (A[0], A[1], A[2]), (A[3], A[4], A[5]), (A[6], A[7], A[8])
    determinant = dot(a0, cross(a1, a2))
    if count < 4 or not determinant > 1e-9 * A[0] * A[4] * A[8]:
        return ZERO33
    # The homography's first two rows are linear in its third. Eliminating them leaves two unknowns.
    inverse = add_mat(ZERO33, 1.0 / determinant, cross(a1, a2) + cross(a2, a0) + cross(a0, a1))
    to_u, to_v = multiply(inverse, B), multiply(inverse, C)
    S = add_mat(add_mat(D, -1.0, multiply(B, to_u)), -1.0, multiply(C, to_v))
    determinant = S[0] * S[4] - S[1] * S[1]
    if not determinant > 0.0:
        return ZERO33
    g, h = (S[1] * S[5] - S[4] * S[2]) / determinant, (S[1] * S[2] - S[0] * S[5]) / determinant
    hu, hv = apply(to_u, (g, h, 1.0)), apply(to_v, (g, h, 1.0))
    # fmt: off
    return (hu[0] + u0 * g, hu[1] + u0 * h, hu[2] + u0,
            hv[0] + v0 * g, hv[1] + v0 * h, hv[2] + v0,
            g, h, 1.0)
    # fmt: on


@inline
def shifted(H: Mat, du: float, dv: float) -> Mat:
    return add_mat(H, 1.0, outer((du, dv, 0.0), (H[6], H[7], H[8])))


@inline
def to_pixel(H: Mat, x: float, y: float) -> tuple[float, float]:
    """Apply H. If H is zero or the point nears its horizon, the result is far outside any image."""
    u, v, w = apply(H, (x, y, 1.0))
    return (u / w, v / w) if w > 0.3 else (-1e9, -1e9)


@inline
def affine_at(H: Mat, x: float, y: float) -> Affine:
    """Return the Jacobian of the pixel with respect to the board point (x, y)."""
    u, v = to_pixel(H, x, y)
    scale = 1.0 / (H[6] * x + H[7] * y + H[8])
    return (
        (H[0] - u * H[6]) * scale,
        (H[1] - u * H[7]) * scale,
        (H[3] - v * H[6]) * scale,
        (H[4] - v * H[7]) * scale,
    )
