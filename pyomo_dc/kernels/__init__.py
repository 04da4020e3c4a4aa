"""All compiled code: arrays in, arrays out, no Python objects in a loop."""

import importlib.machinery
import warnings
from functools import cache
from pathlib import Path


@cache
def is_compiled() -> bool:
    """Whether the kernels were built at install. If not, the first call says so."""
    suffixes = tuple(importlib.machinery.EXTENSION_SUFFIXES)
    if any(path.name.endswith(suffixes) for path in Path(__file__).parent.iterdir()):
        return True
    warnings.warn(
        "pyomo_dc was installed without its compiled kernels, so it solves more slowly. Install "
        "a C compiler, then install pyomo_dc again.",
        RuntimeWarning,
        stacklevel=2,
    )
    return False
