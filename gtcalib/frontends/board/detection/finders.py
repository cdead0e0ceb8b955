"""Choosing the finder for a kind of board."""

from ....rig.boards import AprilGrid, Board, CircleGrid
from .track import Finder


def finder_for(board: Board) -> Finder:
    """Make the board's finder. The import is lazy, so that only this board's kernels compile."""
    if isinstance(board, AprilGrid):
        from .aprilgrid import AprilGridFinder

        return AprilGridFinder(board)
    if isinstance(board, CircleGrid):
        from .opencv_search import CircleGridFinder

        return CircleGridFinder(board)
    from .checkerboard import CheckerboardFinder

    return CheckerboardFinder(board)
