"""Write a board to print, as a PDF that fits the paper, and its target file."""

import argparse
import math
import re
from pathlib import Path
from typing import Any

from ..errors import InputError
from .flags import count, positive

_PAPERS_MM = {
    **{
        f"a{n}": size
        for n, size in enumerate([(841, 1189), (594, 841), (420, 594), (297, 420), (210, 297)])
    },
    "letter": (215.9, 279.4),
    "tabloid": (279.4, 431.8),
}
_COUNTS = {"aprilgrid": (6, 6), "checkerboard": (9, 6), "charuco": (10, 7)}


def _paper(text: str) -> tuple[float, float]:
    custom = re.fullmatch(r"(\d{3,4})x(\d{3,4})", text)
    size = tuple(map(int, custom.groups())) if custom else _PAPERS_MM.get(text.lower())
    if size is None or min(size) < 130:
        raise argparse.ArgumentTypeError(f"use {', '.join(_PAPERS_MM)}, or WxH in mm from 130 up")
    return size[0] / 1e3, size[1] / 1e3


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("name", nargs="?", default="target", help="writes NAME.pdf and NAME.yaml (default: target)")
    add("--output-dir", type=Path, default=Path(), metavar="DIR")
    add("--type", choices=[*_COUNTS, "apriltag"], default="aprilgrid", help="default: aprilgrid")
    add(
        "--paper",
        type=_paper,
        help="A0 to A4, letter, tabloid, or WxH in mm (default: A4, or what --tsize needs)",
    )
    add("--nx", type=count, metavar="N", help="columns: of tags, inner corners, or ChArUco squares")
    add("--ny", type=count, metavar="N", help="rows")
    add(
        "--tsize",
        "--csx",
        "--size",
        type=positive,
        metavar="M",
        help="of a tag or a square (default: as large as fits)",
    )
    add("--csy", type=positive, metavar="M", help="a checkerboard square's height, if it differs")
    add(
        "--tspace",
        type=positive,
        default=0.3,
        metavar="RATIO",
        help="the gap over a tag's size (default: 0.3)",
    )
    add("--first-id", type=int, default=0, metavar="N", help="of an AprilGrid's tags (default: 0)")
    add(
        "--dictionary",
        default="DICT_4X4_250",
        help="of a ChArUco's markers (default: DICT_4X4_250)",
    )
    add("--tfam", choices=["t36h11"], help="the only family")


def _board(arguments: argparse.Namespace, size_m: float) -> Any:
    from ..rig.boards import AprilGrid, Charuco, Checkerboard

    kind = arguments.type.replace("apriltag", "aprilgrid")
    cols, rows = arguments.nx or _COUNTS[kind][0], arguments.ny or _COUNTS[kind][1]
    if kind == "aprilgrid":
        return AprilGrid(cols, rows, size_m, arguments.tspace, arguments.first_id)
    if kind == "checkerboard":
        return Checkerboard(cols, rows, arguments.csy or size_m, size_m)
    return Charuco(cols, rows, size_m, round(0.7 * size_m, 7), arguments.dictionary)


def run(arguments: argparse.Namespace) -> int:
    from ..files import read_text, write_files
    from ..frontends.board.pdf import best_fit, board_pdf, page_around
    from ..rig.document import format_document
    from ..rig.kalibr import target_content

    if arguments.csy and not arguments.tsize:
        raise InputError("--csy needs --csx.")
    paper_m = arguments.paper or _paper("A4")
    # The fitted size is rounded down to half a millimetre, so that a ruler can confirm it.
    size_m = arguments.tsize or math.floor(2e3 * best_fit(_board(arguments, 1.0), paper_m)[0]) / 2e3
    board = _board(arguments, size_m)
    if not arguments.paper and best_fit(board, paper_m)[0] < 1:
        paper_m = page_around(board)
    content = target_content(board)
    stem = arguments.output_dir / arguments.name.removesuffix(".pdf")
    caption = ", ".join(f"{key} {value}" for key, value in content.items())
    text = format_document(content)
    yaml = stem.with_name(f"{stem.name}.yaml")
    if yaml.exists() and read_text(yaml) != text:
        raise InputError(f"{yaml}: describes another board. Choose another name, or delete it.")
    write_files(
        stem.parent,
        {f"{stem.name}.pdf": board_pdf(board, paper_m, caption), yaml.name: text},
    )
    print(f"{caption}\nPrint {stem}.pdf at 100%, check its ruler, and fix it to something flat.")
    print(f"Calibrate with --target {yaml}")
    return 0
