"""How large a file may be, packed and unpacked."""

from pyomo_dc.errors import InputError

MAX_BYTES = 200_000_000
MAX_UNPACKED_BYTES = 500_000_000  # of the parts of a workbook or a Parquet file
MAX_CELLS = 20_000_000


def check_bytes(size: int, excess: str) -> None:
    _check(size <= MAX_BYTES, f"it {excess} than the limit of {MAX_BYTES / 1e6:g} MB")


def check_parts(size: int) -> None:
    most = MAX_UNPACKED_BYTES
    _check(size <= most, f"it unpacks to more than the limit of {most / 1e6:g} MB")


def check_cells(count: float) -> None:
    most = MAX_CELLS
    _check(count <= most, f"the table is past the limit of {most:,} cells, empty ones included")


def _check(fits: bool, cause: str) -> None:
    if not fits:
        raise InputError(f"{cause}: keep only the part that you need.")
