"""The dense engine for processors with AVX2."""

include "dense.pxi"
