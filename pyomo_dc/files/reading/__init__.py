"""Prices and returns from files, as people download and save them.

``archives`` unpacks a file, ``source`` (``text``, ``workbook`` or ``parquet``) turns it into rows
of cells, and ``layout`` and ``blocks`` find its tables. ``values`` makes a frame of numbers of
each, with rows from ``labels`` or ``paths`` and columns from ``assets``, ``long`` and
``screening``, and ``kinds`` tells prices from returns. ``joining``, ``periods`` and ``gaps`` put
all assets on the same periods. Where a step is in doubt, ``advice`` tries the options for it.
"""

from pyomo_dc.files.reading.returns import read_returns

__all__ = ["read_returns"]
