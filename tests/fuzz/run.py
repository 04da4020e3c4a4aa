"""``python -m tests.fuzz.run FIRST COUNT``: print each fault, and then the counts."""

import sys
import traceback
from collections import Counter

from tests.fuzz import reference, solving
from tests.fuzz.generator import generated


def outcomes(seed):
    """For each way of solving the seed's model, how it went, and the fault if there is one."""
    case = generated(seed)
    best = reference.optimum(case)
    for way in solving.ways(case, seed):
        try:
            yield way, solving.checked(case, seed, way, best), None
        except solving.Fault as fault:
            yield way, "fault", str(fault)
        except Exception as error:
            place = traceback.extract_tb(error.__traceback__)[-1]
            yield way, "fault", f"raised: {error!r} in {place.name}, line {place.lineno}"


def main(first, count):
    tally = Counter()
    for seed in range(first, first + count):
        for way, word, fault in outcomes(seed):
            tally[way.solver, way.method, word] += 1
            if fault:
                print(seed, *way, fault, flush=True)
    for (solver, method, word), number in sorted(tally.items()):
        print(f"{solver:15}{method:12}{word:20}{number:6}")
    faults = sum(number for key, number in tally.items() if key[2] == "fault")
    print(f"{count} models, {tally.total()} solves, {faults} faults")
    return int(faults > 0)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
