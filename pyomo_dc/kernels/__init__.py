"""All compiled code: arrays in, arrays out, no Python objects in a loop."""

import importlib
import importlib.machinery
import importlib.util
import warnings
from functools import cache
from pathlib import Path
from typing import Any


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


@cache
def load(name: str) -> Any:
    """The module ``name``, in the build with the widest vectors that this processor runs."""
    endings = importlib.import_module(f"{__name__}.processor").endings() if is_compiled() else []
    built = [end for end in endings if importlib.util.find_spec(f"{__name__}.{name}{end}")]
    return importlib.import_module(f"{__name__}.{name}{built[0] if built else ''}")
