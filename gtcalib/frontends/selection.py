"""Which frontends serve a job. No other general code names one."""

import os
from pathlib import Path

from ..files import PathLike
from ..rig.boards import Board
from ..rig.reading import read_target
from .base import Frontend
from .board.frontend import BoardFrontend

Target = PathLike | Board


def frontends_for(target: Target) -> tuple[Frontend, ...]:
    """Return the frontends for the user's inputs. The first one observes the cameras."""
    board = read_target(Path(target)) if isinstance(target, str | os.PathLike) else target
    return (BoardFrontend(board),)
