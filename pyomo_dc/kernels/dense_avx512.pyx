"""The dense engine for processors with AVX-512."""

include "dense.pxi"
