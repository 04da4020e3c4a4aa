"""Finding the first table among titles, empty rows, footers and further tables."""

from collections.abc import Callable
from itertools import islice, pairwise, zip_longest
from statistics import median
from typing import NamedTuple

from pyomo_dc.errors import InputError
from pyomo_dc.files.reading import words
from pyomo_dc.files.reading.tables.cells import Column, Row, is_missing, is_number, is_whole
from pyomo_dc.files.reading.tables.dates import is_date

_SEARCHED_ROWS = 200


class Table(NamedTuple):
    """A table's columns, the rows of its header, and all the rows above its body."""

    columns: list[Column]
    header: list[Row]
    above: list[Row]

    @property
    def preamble(self) -> str:
        return " ".join(cell for row in self.above for cell in row.cells)


def find_table(rows: list[Row], notes: list[str]) -> Table | None:
    """The first table in the rows, or None."""
    rows = [row for row in rows if any(row.cells)]
    found = _find_start(rows[:_SEARCHED_ROWS])
    if found is None:
        return None
    first, date_position = found
    start = rows.index(first)
    first_rows = islice(filter(_has_number, rows[start:]), 2)
    numeric = {at for row in first_rows for at, cell in enumerate(row.cells) if is_number(cell)}
    header = _header(rows[:start], numeric)
    body = _body(rows[start:], header, numeric, _record_test(first, date_position), notes)
    if not body:
        return None
    if above := start - len(header):
        notes.append(f"{words.count(above, 'line')} above the table skipped")
    header = [_aligned(row, body) for row in header]
    names = _names(header, numeric)
    lines = [row.line for row in body]
    upright = zip_longest(names.cells, *(row.cells for row in body), fillvalue="")
    columns = [
        Column(at, " ".join(cells[0].split()), cells[1:], lines)
        for at, cells in enumerate(upright)
        if any(cells)
    ]
    return Table(columns, header, rows[:start])


def _has_number(row: Row) -> bool:
    return any(map(is_number, row.cells))


def _has_fraction(row: Row) -> bool:
    return any(is_number(cell) and not is_whole(cell) for cell in row.cells)


def _is_text(cell: str) -> bool:
    return not (is_missing(cell) or is_number(cell) or is_date(cell))


def _filled(row: Row) -> int:
    return sum(map(bool, row.cells))


def _find_start(rows: list[Row]) -> tuple[Row, int | None] | None:
    """The body's first row, and the position of its dates if they are spelled as dates."""
    width = median(map(_filled, rows)) if rows else 0
    if width > 1:
        rows = [row for row in rows if not (_filled(row) == 1 and _is_text(row.at(0)))]
    for start, (row, below) in enumerate(pairwise(rows)):
        dates = [at for at, cell in enumerate(row.cells) if is_date(cell)]
        if len(dates) > max(2, len(row.cells) / 2) and _has_number(below):
            raise InputError(
                f"the dates run along line {row.line}: transpose the table, to a row a period."
            )
        shared = [at for at in dates if is_date(below.at(at))]
        if shared and (_has_number(row) or _has_number(below)):
            while start and _continues_upwards(rows[start - 1], row, shared[0]):
                start -= 1
            return rows[start], shared[0]
    for start, (row, below) in enumerate(pairwise(rows)):
        if _is_undated_data(row, width) and _is_undated_data(below, width):
            return below if _is_numbered_header(row, below, start == 0) else row, None
    return None


def _continues_upwards(row: Row, first: Row, date_position: int) -> bool:
    """Whether a row above the first dated pair is data too, with gaps or with a faulty date."""
    label = row.at(date_position)
    if is_date(label):
        return sum(map(_is_text, row.cells)) <= sum(map(_is_text, first.cells))
    if not label:
        return _has_fraction(row)
    return any(map(str.isdigit, label)) and sum(map(is_number, row.cells)) > is_number(label)


def _is_undated_data(row: Row, width: float) -> bool:
    """Whether the row is data, as against a detail like ``Account,123`` or a header."""
    numbers = sum(map(is_number, row.cells))
    if not any(map(_is_text, row.cells)):
        return numbers > 0
    if _filled(row) < min(3, width) or words.fold(row.at(0)) in words.ROWS:
        return False
    return _has_fraction(row) or 2 * numbers >= _filled(row)


def _is_numbered_header(row: Row, below: Row, is_top: bool) -> bool:
    """Whether the row names its columns by numbers, as ``,0,1,2`` does."""
    distinct = len(set(row.cells)) == len(row.cells)
    corner = not row.at(0) and is_whole(below.at(0))
    return not _has_fraction(row) and distinct and (corner or (is_top and _has_fraction(below)))


def _header(above: list[Row], numeric: set[int]) -> list[Row]:
    """The last run of adjacent rows that have cells over the numbers."""
    header: list[Row] = []
    for row in reversed(above):
        # A cell with line breaks makes its row several lines high.
        if header and header[0].line - row.line > 1 + "".join(row.cells).count("\n"):
            break
        over_numbers = any(row.at(at) for at in numeric if at or len(numeric) == 1)
        if over_numbers and not all(map(is_missing, row.cells)):
            header.insert(0, row)
    return header


def _record_test(first: Row, date_position: int | None) -> Callable[[Row], bool]:
    """The test that tells the rows of data, like ``first``, from those of notes and totals."""

    dated = [at for at, cell in enumerate(first.cells) if is_date(cell)]

    def is_record(row: Row) -> bool:
        label = row.at(date_position or 0)
        if date_position is not None and is_date(label):
            return True
        if is_missing(label) and any(is_date(row.at(at)) for at in dated):
            return True  # of tables side by side, the first has ended
        if words.SUMMARY.match(label) or label.startswith("#") and not is_missing(label):
            return False
        if date_position is None:
            if _is_text(label) and not _is_text(first.at(0)):
                return _has_fraction(row)
            return _has_number(row) or all(map(is_missing, row.cells))
        return any(map(str.isdigit, label)) and _has_number(row)

    return is_record


def _body(
    rows: list[Row],
    header: list[Row],
    numeric: set[int],
    is_record: Callable[[Row], bool],
    notes: list[str],
) -> list[Row]:
    """The records up to the footer or the next table."""
    body: list[Row] = []
    between: list[Row] = []
    skipped: list[Row] = []
    for row in rows:
        if not is_record(row):
            between.append(row)
            continue
        if between and body and _opens_table(between, body[-1], header, numeric):
            notes.append(f"the first of several tables (lines {body[0].line} to {body[-1].line})")
            between = []
            break
        for other in between:
            # Numbers without a date stay, to be refused with the line's number.
            is_summary = any(map(words.SUMMARY.match, other.cells))
            (body if _has_fraction(other) and not is_summary else skipped).append(other)
        between = []
        body.append(row)
    if skipped := skipped + between:
        lines = words.some(row.line for row in skipped)
        notes.append(f"{words.count(len(skipped), 'line')} of notes or totals skipped ({lines})")
    return body


def _opens_table(between: list[Row], last: Row, header: list[Row], numeric: set[int]) -> bool:
    """Whether rows between records hold a new header, not the old one after a page break."""
    known = [row.cells for row in header]
    if between[0].line == last.line + 1 and all(row.cells in known for row in between):
        return False
    return any(
        not _has_fraction(row) and any(_is_text(row.at(at)) for at in numeric if at)
        for row in between
    )


def _aligned(row: Row, body: list[Row]) -> Row:
    """The header row, moved right if it has no cell for the row labels, as R writes it."""
    short = all(len(record.cells) == len(row.cells) + 1 and record.cells[-1] for record in body)
    labelled = is_date(body[0].at(0)) or [record.at(0) for record in body[:2]] == ["1", "2"]
    if short and labelled and words.fold(row.at(0)) not in words.ROWS:
        return Row(row.line, ["", *row.cells])
    return row


def _names(header: list[Row], numeric: set[int]) -> Row:
    """The header row that names the columns, as against those of groups or units."""

    def merit(row: Row) -> tuple[int, ...]:
        cells = [row.at(at) for at in numeric if row.at(at)]
        units = all(cell[0] in "([%" for cell in cells)
        names_dates = any(words.fold(cell) in words.ROWS for cell in row.cells)
        return not units, len(cells), len(set(cells)), names_dates, row.line

    return max(header, key=merit, default=Row(0, []))
