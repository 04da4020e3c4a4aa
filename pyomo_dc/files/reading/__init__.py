"""Prices and returns from files, as people download and save them.

``returns`` holds the course of a read. ``formats`` turns a file into rows of cells, ``tables``
finds the table in them, and ``series`` makes each asset's prices or returns of it. ``joining`` and
``gaps`` put all assets on the same periods, ``splits`` looks at the result, and ``account``
reports. Where a step is in doubt, ``advice`` tries the options for it.
"""

from pyomo_dc.files.reading.returns import read_returns

__all__ = ["read_returns"]
