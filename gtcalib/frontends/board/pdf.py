"""A board as a PDF to print, with a ruler to check the print by."""

import io
from collections.abc import Iterator

import numpy as np

from gtcalib_factors.arrays import Floats

from ...errors import InputError
from ...rig.boards import AprilGrid, Charuco, Checkerboard

Printable = AprilGrid | Checkerboard | Charuco
Box = tuple[float, float, float, float]  # Left, bottom, width and height, in metres.

MARGIN_M, FOOTER_M, RULER_M = 0.012, 0.014, 0.1
_POINTS_PER_M = 72 / 0.0254


def _cells(black: Floats, left: float, bottom: float, size: float) -> Iterator[Box]:
    """Yield a box for each black cell of a square marker. The first row of `black` is the top."""
    cell = size / len(black)
    for row, col in np.argwhere(black[::-1]).tolist():
        yield left + col * cell, bottom + row * cell, cell, cell


def _aprilgrid(board: AprilGrid) -> Iterator[Box]:
    from .detection.apriltag import tag_bits

    size, gap = board.tag_size_m, board.tag_size_m * board.tag_spacing
    for row, col in np.ndindex(board.rows + 1, board.cols + 1):
        left, bottom = col * (size + gap), row * (size + gap)
        yield left, bottom, gap, gap
        if row < board.rows and col < board.cols:
            white = tag_bits()[board.first_id + row * board.cols + col].reshape(6, 6)
            yield from _cells(1 - np.pad(white, 2), left + gap, bottom + gap, size)


def _charuco(board: Charuco) -> Iterator[Box]:
    markers, size = board.opencv().getDictionary(), board.square_size_m
    inset, marker = (size - board.marker_size_m) / 2, 0
    for row, col in np.ndindex(board.rows, board.cols):
        left, bottom = col * size, (board.rows - 1 - row) * size
        if (row + col + (board.legacy_pattern and board.rows % 2 == 0)) % 2 == 0:
            yield left, bottom, size, size
        else:
            black = markers.generateImageMarker(marker, markers.markerSize + 2) == 0
            yield from _cells(black, left + inset, bottom + inset, board.marker_size_m)
            marker += 1


def _boxes(board: Printable) -> Iterator[Box]:
    if isinstance(board, Checkerboard):
        width, height = board.col_spacing_m, board.row_spacing_m
        squares = np.ndindex(board.rows + 1, board.cols + 1)
        return (
            (col * width, row * height, width, height)
            for row, col in squares
            if (row + col) % 2 == 0
        )
    return _aprilgrid(board) if isinstance(board, AprilGrid) else _charuco(board)


def extent_m(board: Printable) -> Floats:
    if isinstance(board, AprilGrid):
        return board.tag_size_m * (
            np.array([board.cols, board.rows]) * (1 + board.tag_spacing) + board.tag_spacing
        )
    if isinstance(board, Checkerboard):
        return np.array(
            [(board.cols + 1) * board.col_spacing_m, (board.rows + 1) * board.row_spacing_m]
        )
    return board.square_size_m * np.array([board.cols, board.rows], float)


def best_fit(board: Printable, paper_m: tuple[float, float]) -> tuple[float, Floats]:
    """Return the largest scale at which the board fits the paper, and the size of that page.

    The page is portrait or landscape, whichever allows the larger scale.
    """
    pages = np.array([paper_m, paper_m[::-1]])
    scales = ((pages - 2 * MARGIN_M - (0, FOOTER_M)) / extent_m(board)).min(axis=1)
    return float(scales.max()), pages[np.argmax(scales)]


def page_around(board: Printable) -> tuple[float, float]:
    """The smallest page, in whole millimetres, that holds the board and its ruler."""
    width, height = np.ceil(1e3 * (extent_m(board) + 2 * MARGIN_M + (0, FOOTER_M))) / 1e3
    return max(float(width), RULER_M + 2 * MARGIN_M), float(height)


def board_pdf(board: Printable, paper_m: tuple[float, float], caption: str) -> bytes:
    from reportlab.pdfgen.canvas import FILL_NON_ZERO, Canvas

    room, page = best_fit(board, paper_m)
    if room < 1 - 1e-9:
        width, height = 1e3 * extent_m(board)
        raise InputError(
            f"the board is {width:.0f} x {height:.0f} mm, too large for the paper and its margins. "
            "Choose a larger --paper, or leave the size out to have it fitted."
        )
    file = io.BytesIO()
    canvas = Canvas(file, tuple(page * _POINTS_PER_M), invariant=True)
    canvas.setTitle(caption)
    canvas.setViewerPreference("PrintScaling", "None")
    left, bottom = (page - extent_m(board) + (0, FOOTER_M)) / 2
    path = canvas.beginPath()  # One path, so that no seams show between its cells.
    boxes = [(left + x, bottom + y, width, height) for x, y, width, height in _boxes(board)]
    ticks = [
        (MARGIN_M + mm / 1e3 - 1e-4, MARGIN_M, 2e-4, 0.0015 if mm % 10 else 0.003)
        for mm in range(0, 101, 5)
    ]
    for box in [*boxes, *ticks, (MARGIN_M, MARGIN_M, RULER_M, 2e-4)]:
        path.rect(*np.multiply(box, _POINTS_PER_M))
    canvas.drawPath(path, stroke=0, fill=1, fillMode=FILL_NON_ZERO)
    canvas.setFont("Helvetica", 6.5)
    text = f"Print at 100%: this ruler must measure 100 mm.   {caption}"
    canvas.drawString(MARGIN_M * _POINTS_PER_M, (MARGIN_M - 0.003) * _POINTS_PER_M, text)
    canvas.save()
    return file.getvalue()
