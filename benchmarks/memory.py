"""Peak memory, measured in a process of its own so that earlier runs do not count."""

import multiprocessing
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

from benchmarks import cases


def _status(field: str) -> float:
    lines = Path("/proc/self/status").read_text().splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith(field)) / 1024


def _measured(function: Callable[..., dict[str, Any]], *arguments: Any) -> dict[str, Any]:
    cases.warm_up()
    before = _status("VmRSS")
    result = function(*arguments)
    return result | {"peak MB": _status("VmHWM"), "added MB": _status("VmHWM") - before}


def apart(function: Callable[..., dict[str, Any]], *arguments: Any) -> dict[str, Any]:
    """The function's result, with the process' peak and what the function added to it (Linux)."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as executor:
        return executor.submit(_measured, function, *arguments).result()
