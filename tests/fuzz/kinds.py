"""The kinds of random model, and one solve of the model that a seed draws."""

import math
import random
import traceback
from typing import NamedTuple

import numpy as np

from tests.fuzz import curved, piecewise, reference, solving, trial, whole
from tests.fuzz.generator import generated

#: Each kind's share of the seeds. "blocks" mixes every block, and its reference is the slowest.
KINDS = {
    "linear": (piecewise.linear, 30),
    "big_m": (piecewise.big_m, 13),
    "quantile": (piecewise.quantile, 12),
    "measures": (piecewise.measures, 9),
    "switched_quantile": (piecewise.switched_quantile, 4),
    "large_integers": (whole.large_integers, 9),
    "heavy_items": (whole.heavy_items, 4),
    "fixed_charges": (whole.fixed_charges, 3),
    "far_optima": (curved.far_optima, 9),
    "quadratic": (curved.quadratic, 4),
    "declared": (curved.declared, 2),
    "blocks": (None, 3),
}


class Result(NamedTuple):
    """``word`` starts with "false" or "open" where the solve did not end as it should."""

    seed: int
    kind: str
    way: solving.Way | None
    word: str
    detail: str = ""


def kind_of(seed):
    return random.Random(f"kind {seed}").choices(list(KINDS), [k[1] for k in KINDS.values()])[0]


def result(seed, kind=None, way=None):
    """Draw the seed's model and a way to solve it, unless they are given, and judge the answer."""
    kind, rng = kind or kind_of(seed), random.Random(seed)
    try:
        if kind == "blocks":
            case = generated(seed)
            way = way or rng.choice(solving.ways(case, seed))
            best = reference.optimum(case)
            if best == -math.inf and np.isfinite([case.lower, case.upper]).all():
                return Result(seed, kind, way, "no reference")  # SciPy failed on bounds of 1e9
            word = solving.checked(case, seed, way, best)
        else:
            drawn = KINDS[kind][0](rng)
            way = way or trial.way_by_lot(rng)
            word = trial.judged(drawn, way)
    except solving.Fault as fault:
        cause = str(fault).partition(":")[0].removeprefix("false ")
        word = f"open: {str(fault).split()[-1]}" if cause == "unproven" else f"false: {cause}"
        return Result(seed, kind, way, word, str(fault))
    except Exception as error:
        place = traceback.extract_tb(error.__traceback__)[-1]
        detail = f"{error!r} in {place.name}, line {place.lineno}"
        return Result(seed, kind, way, "false: raised", detail)
    return Result(seed, kind, way, word)
