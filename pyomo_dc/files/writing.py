"""Writing output files whole or not at all."""

import os
import secrets
import shutil
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from pathlib import Path

import pandas as pd

from pyomo_dc.errors import InputError

TABLE_SUFFIXES = (".csv", ".xlsx")
_FORMULA_STARTS = ("=", "+", "-", "@")


def check_target(path: str | os.PathLike[str], suffixes: Collection[str] = ()) -> Path:
    """Raise ``InputError`` now if ``path`` cannot be written later, or has none of ``suffixes``.

    Returns the file that will be written, with links followed. Nothing is left on disk.
    """
    target = Path(os.path.realpath(os.path.expanduser(path)))
    if suffixes and Path(path).suffix.lower() not in suffixes:
        raise InputError(f"Cannot write {path}: end its name in {' or '.join(suffixes)}.")
    with _writing(path):
        if not target.parent.is_dir():
            raise InputError(f"Cannot write {path}: create the folder {target.parent} first.")
        if target.exists() and not target.is_file():
            raise InputError(f"Cannot write {path}: it is a folder or a device; name a file.")
        if target.exists() and not os.access(target, os.W_OK):
            raise InputError(f"Cannot write {path}: it is read-only; choose another name.")
        _new_file_beside(target, "").unlink()
    return target


@contextmanager
def whole_file(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Give a temporary path, with the same suffix, that becomes ``path`` if the block succeeds.

    On an error or an interrupt it is removed, and a file already at ``path`` stays as it was.
    """
    target = check_target(path)
    with _writing(path):
        temporary = _new_file_beside(target, Path(path).suffix.lower())
        try:
            if target.exists():
                shutil.copymode(target, temporary)
            yield temporary
            with temporary.open("rb+") as file:
                os.fsync(file.fileno())
            temporary.replace(target)
        finally:
            temporary.unlink(missing_ok=True)


def write_table(frame: pd.DataFrame, path: str | os.PathLike[str]) -> None:
    """Write a frame, with its index, as ``.csv`` or ``.xlsx``. No text becomes a formula.

    A workbook marks such cells as text. CSV cannot, so there text that begins with ``=``, ``+``,
    ``-`` or ``@`` gets an apostrophe in front.
    """
    check_target(path, TABLE_SUFFIXES)
    with whole_file(path) as temporary:
        (_write_csv if temporary.suffix == ".csv" else _write_workbook)(frame, temporary)


def _new_file_beside(target: Path, suffix: str) -> Path:
    # Not tempfile's: its files are private to their owner, whatever the umask says.
    temporary = target.with_name(f".partial-{secrets.token_hex(6)}{suffix}")
    temporary.touch(exist_ok=False)
    return temporary


@contextmanager
def _writing(path: str | os.PathLike[str]) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(
            f"Cannot write {path} ({error.strerror or error}): choose another place."
        ) from error


def _map_text(frame: pd.DataFrame, change: Callable[[str], str]) -> pd.DataFrame:
    """The frame with ``change`` applied to all text: cells, labels and the names of the axes."""

    def changed(value: object) -> object:
        return change(value) if isinstance(value, str) else value

    frame = frame.map(changed).rename(index=changed, columns=changed)
    return frame.rename_axis(index=changed, columns=changed)


def _write_csv(frame: pd.DataFrame, path: Path) -> None:
    def disarmed(text: str) -> str:
        return "'" + text if text.lstrip().startswith(_FORMULA_STARTS) else text

    # With "\r\n" as the line end, the writer quotes a cell that holds either character.
    _map_text(frame, disarmed).to_csv(path, lineterminator="\r\n")


def _write_workbook(frame: pd.DataFrame, path: Path) -> None:
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE

    frame = _map_text(frame, lambda text: ILLEGAL_CHARACTERS_RE.sub(" ", text))
    with pd.ExcelWriter(path, engine="openpyxl") as writer:
        frame.to_excel(writer)
        for row in writer.book.active.iter_rows():
            for cell in row:
                if cell.data_type in ("f", "e"):  # what openpyxl made of "=A1" and "#N/A"
                    cell.data_type, cell.quotePrefix = "s", True
