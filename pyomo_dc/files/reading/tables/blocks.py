"""Tables side by side, each with dates of its own, as market-data add-ins write them."""

import re
from itertools import pairwise

from pyomo_dc.errors import InputError
from pyomo_dc.files.reading import words
from pyomo_dc.files.reading.tables.cells import Column, Row, is_missing, is_number
from pyomo_dc.files.reading.tables.dates import is_date
from pyomo_dc.files.reading.tables.labels import holds_dates
from pyomo_dc.files.reading.tables.layout import Table


def side_by_side(table: Table) -> list[tuple[str, Table]]:
    """A title and a table for each column of dates; nothing if the table is all one."""
    dated = [column for column in table.columns if holds_dates(column)]
    if len(dated) < 2:
        return []
    numeric = [c.position for c in table.columns if c not in dated and c.has_number()]
    places = [column.position for column in dated]
    if not all(any(a < at < b for at in numeric) for a, b in pairwise(places)):
        return []
    dates_lead = numeric[-1] > places[-1]
    if dates_lead:
        edges = [0, *places[1:], table.columns[-1].position + 1]
    elif numeric[0] < places[0]:
        edges = [0, *(place + 1 for place in places)]
    else:
        return []
    spans = [range(*pair) for pair in pairwise(edges)]
    if not _are_alike(dated, [sum(at in span for at in numeric) for span in spans]):
        return []
    blocks = [_block(table, dates, span) for dates, span in zip(dated, spans, strict=True)]
    return list(zip(_titles(table.above, spans), _named_apart(blocks, dated), strict=True))


def _are_alike(dated: list[Column], widths: list[int]) -> bool:
    """Whether the parts are tables of one make, as against one table with a second date in it."""
    names = {re.sub(r"\d", "", words.fold(column.name)) for column in dated}
    filled = [[cell for cell in column.cells if not is_missing(cell)] for column in dated]
    if any(len(set(cells)) < 0.75 * len(cells) for cells in filled):
        return False  # a long table, or the date of the last dividend
    if len(names) == 1 or names <= words.DATE or len(set(widths)) == 1 and not names & words.DATE:
        return True
    for column in dated[1:]:
        if column.cells != dated[0].cells:
            raise InputError(
                f"columns {dated[0].position + 1} and {column.position + 1} hold different dates: "
                "call both Date if each dates the columns after it, or remove one."
            )
    return False


def _block(table: Table, dates: Column, span: range) -> Table:
    """The columns in the span, without the rows in which this table has ended."""
    columns = [column for column in table.columns if column.position in span]
    rows = [
        row
        for row, date in enumerate(dates.cells)
        if not is_missing(date) or any(is_number(column.cells[row]) for column in columns)
    ]
    return table._replace(columns=[column.take(rows) for column in columns])


def _named_apart(blocks: list[Table], dated: list[Column]) -> list[Table]:
    """The tables; one name over each of their lone columns is that of a field, not of an asset."""
    places = {column.position for column in dated}
    lone = [[c for c in b.columns if c.position not in places and c.has_number()] for b in blocks]
    names = {re.sub(r"\.\d+$", "", column.name) for columns in lone for column in columns}
    if len(names) > 1 or any(len(columns) > 1 for columns in lone):
        return blocks
    name = names.pop()
    field = name if words.fold(name) in words.GENERIC else "Value"
    return [
        block._replace(columns=[c._replace(name=field) if c in own else c for c in block.columns])
        for block, own in zip(blocks, lone, strict=True)
    ]


def _titles(above: list[Row], spans: list[range]) -> list[str]:
    """From the first row that has a different name over each table."""
    for row in above:
        titles = [next(filter(_is_name, (row.at(at) for at in reversed(s))), "") for s in spans]
        if all(titles) and len(set(titles)) == len(spans):
            return [" ".join(title.split()) for title in titles]
    return [f"asset{at}" for at in range(1, len(spans) + 1)]


def _is_name(cell: str) -> bool:
    word = words.fold(re.sub(r"\.\d+$", "", cell))
    return not (is_missing(cell) or is_date(cell) or word in words.GENERIC | words.DATE)
