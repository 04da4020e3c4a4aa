"""The dense engine of the search and the walk, for any processor."""

include "dense.pxi"
