"""Prices and returns from CSV and xlsx files, as people download and save them.

A file passes through ``source`` (``text`` or ``workbook``) to rows of cells, ``layout`` to a header
and a body, ``labels`` and ``assets`` to a frame of numbers, and ``kinds`` to prices or net returns.
``returns`` joins the files, and ``gaps`` puts all assets on the same periods.
"""

from pyomo_dc.files.reading.returns import read_returns

__all__ = ["read_returns"]
