"""From a path to the bytes of the files in it, within the size limit once unpacked."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
from collections.abc import Iterator
from pathlib import Path, PurePosixPath
from typing import Any, NamedTuple

from pyomo_dc.errors import InputError
from pyomo_dc.files.reading.formats import limits
from pyomo_dc.files.reading.formats.workbook import is_workbook

_MOST_LAYERS = 2  # such as compressed files in a zip
_STREAMS: dict[bytes, Any] = {b"\x1f\x8b": gzip, rb"BZh\d1AY": bz2, b"\xfd7zXZ": lzma}
_NO_DATA = re.compile(
    r"(^|/)(\.|__MACOSX|read_?me|licen[cs]e)|/$|\.(pdf|md|html?|json|xml|docx?|png)$", re.IGNORECASE
)


class File(NamedTuple):
    """A file on disk or in an archive, and what messages call it."""

    title: str
    path: PurePosixPath
    data: bytes


def files_at(path: Path) -> list[File]:
    """The file itself, or those packed in it. The content decides; the name plays no part."""
    files, size = [], 0
    for file in _unpacked(File(str(path), PurePosixPath(path.name), _read(path)), _MOST_LAYERS):
        files.append(file)
        size += len(file.data)
        limits.check_bytes(size, "unpacks to more")
    if not files:
        raise InputError("the archive holds no table: pack a CSV file or a workbook.")
    return files


def _read(path: Path) -> bytes:
    try:
        limits.check_bytes(path.stat().st_size, "is larger")
        with path.open("rb") as file:
            data = file.read(limits.MAX_BYTES + 1)  # a pipe states no size
    except OSError as error:
        raise InputError(f"it cannot be read ({error.strerror}): check the path.") from error
    limits.check_bytes(len(data), "is larger")
    return data


def _unpacked(file: File, layers: int) -> Iterator[File]:
    try:
        members = _members(file)
    except InputError:
        raise
    except Exception as error:  # each format fails in a way of its own
        raise InputError(
            f"it is damaged or has a password ({error}): download or save it again."
        ) from error
    if members is None:
        yield file
    elif not layers:
        raise InputError("it holds archives within archives: unpack it first.")
    for member in members or ():
        yield from _unpacked(member, layers - 1)


def _members(file: File) -> list[File] | None:
    """What is packed in the file; None if it is no archive."""
    title, path, data = file
    for start, library in _STREAMS.items():
        if re.match(start, data):
            with library.open(io.BytesIO(data)) as stream:
                data = stream.read(limits.MAX_BYTES + 1)
            limits.check_bytes(len(data), "unpacks to more")
            is_marked = path.suffix.lower() in (".gz", ".bz2", ".xz")
            return [File(title, path.with_suffix("") if is_marked else path, data)]
    if not data.startswith(b"PK") or data[2:4] not in (b"\3\4", b"\5\6") or is_workbook(data):
        return None
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        entries = [
            entry
            for entry in archive.infolist()
            if not _NO_DATA.search(entry.filename.removeprefix("./"))
        ]
        limits.check_bytes(sum(entry.file_size for entry in entries), "unpacks to more")
        members = []
        for entry in entries:
            with archive.open(entry) as stream:
                name, data = entry.filename, stream.read(entry.file_size + 1)
            members.append(File(f"{title}, {name}", PurePosixPath(name), data))
    return members
