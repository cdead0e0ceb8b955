"""Decodes text files and writes output files, for the whole application."""

import codecs
import os
import shutil
import tempfile
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path

from .errors import InputError
from .interrupts import interrupts_deferred, interrupts_raised

PathLike = str | os.PathLike[str]


def read_text(path: Path, limit_bytes: int | None = None, guess: bool = True) -> str:
    """Read a UTF-8 or UTF-16 file, and convert its line endings to newlines.

    With `guess`, a file in any other encoding is read as Windows-1252 instead of being refused.
    """
    try:
        with path.open("rb") as file:
            data = file.read(-1 if limit_bytes is None else limit_bytes + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Check the path.") from None
    if limit_bytes is not None and len(data) > limit_bytes:
        raise InputError(
            f"{path}: is larger than the limit of {limit_bytes // 1024} kB for this kind of "
            "file. Check that it is the right one."
        )
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif 0 in data[:2]:
        encoding = "utf-16-le" if data[0] else "utf-16-be"
    else:
        encoding = "utf-8-sig"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        if not guess:
            raise InputError(f"{path}: its names are not in UTF-8. Save it as CSV UTF-8.") from None
        # Keys and numbers are ASCII, so a wrong guess spoils only comments.
        text = data.decode("cp1252", "replace")
    if "\0" in text:
        raise InputError(f"{path}: is not a text file. Check that it is the right one.")
    if not text.isascii():  # Text that was pasted from a word processor or a web page has these.
        text = text.replace("\N{MINUS SIGN}", "-").replace("\N{NO-BREAK SPACE}", " ")
    return text.replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text


def _unwritable(directory: Path, error: OSError) -> InputError:
    return InputError(
        f"{directory}: cannot write here ({error.strerror or error}). Make room, or choose "
        "another folder with --output-dir."
    )


def check_outputs(directory: Path, names: Iterable[str], inputs: Iterable[Path]) -> None:
    """Fail before the slow work if the outputs could not be saved, or would replace an input."""
    sources = [path.resolve() for path in inputs]
    for name in names:
        target = (directory / name).resolve()
        if any(source.is_relative_to(target) for source in sources):
            raise InputError(
                f"{directory / name}: is an input, and an output would replace it. Choose "
                "another folder with --output-dir."
            )
    try:
        existing = next(
            path for path in (directory, *directory.absolute().parents) if path.exists()
        )
        tempfile.TemporaryFile(dir=existing).close()
    except OSError as error:
        raise _unwritable(directory, error) from None


@contextmanager
def staged(directory: Path, whole_folders: bool = True) -> Iterator[Path]:
    """Give a temporary folder, and move its entries into `directory` if the block succeeds.

    With `whole_folders`, a subfolder replaces the existing one of the same name. Otherwise its
    files are moved one by one, and the other files in the existing folder stay.
    """
    try:
        directory.mkdir(parents=True, exist_ok=True)
        with ExitStack() as stack:
            stack.enter_context(interrupts_raised())
            stage = Path(tempfile.mkdtemp(prefix=".gtcalib-", dir=directory))
            stack.callback(shutil.rmtree, stage, ignore_errors=True)
            yield stage
            stack.enter_context(interrupts_deferred())  # Some files must not move without the rest.
            entries = (
                stage.iterdir() if whole_folders else (e for e in stage.rglob("*") if e.is_file())
            )
            moves = {entry: directory / entry.relative_to(stage) for entry in sorted(entries)}
            for entry, target in moves.items():
                target.parent.mkdir(parents=True, exist_ok=True)
                if entry.is_file() and target.is_dir():
                    raise IsADirectoryError(f"{entry.name} is a folder")
            for entry, target in moves.items():
                if target.is_dir():  # A folder cannot be replaced in one step.
                    target.rename(stage / f"{entry.name}.earlier")
                entry.replace(target)
    except OSError as error:
        raise _unwritable(directory, error) from None


def write_files(
    directory: Path, contents: Mapping[str, str | bytes], rename: Mapping[str, str] = {}
) -> None:
    """Write all the files or, if one cannot be written, change nothing.

    `rename` maps old names to new ones. Those files that exist are renamed first.
    """
    with staged(directory, whole_folders=False) as stage:
        for name, content in contents.items():
            data = (
                content.encode(errors="backslashreplace") if isinstance(content, str) else content
            )
            (stage / name).parent.mkdir(parents=True, exist_ok=True)
            (stage / name).write_bytes(data)
        for old, new in rename.items():
            if (directory / old).is_file():
                (directory / old).replace(directory / new)
