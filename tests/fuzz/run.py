"""``python -m tests.fuzz.run FIRST COUNT``: print false, open and slow endings, then the counts.

The models are solved in worker processes, so an abort or a hang is counted and the run goes on.
"""

import argparse
import math
import multiprocessing
import sys
import time
from collections import Counter
from multiprocessing.connection import wait

from tests.fuzz import kinds

_SLOW = 1.0  # CPU seconds


def _serve(pipe, judge, kind):
    while (seed := pipe.recv()) is not None:
        started = time.process_time()
        pipe.send((judge(seed, kind), time.process_time() - started))


class _Worker:
    def __init__(self, judge, kind):
        self.pipe, far_end = multiprocessing.Pipe()
        self.process = multiprocessing.Process(target=_serve, args=(far_end, judge, kind))
        self.process.start()
        far_end.close()

    def give(self, seed):
        self.seed, self.since = seed, time.monotonic()
        self.pipe.send(seed)

    def end(self):
        self.process.kill()
        self.process.join()


def results(seeds, processes=1, kind=None, patience=60.0, judge=kinds.result):
    """Yield each seed's `Result` with its CPU seconds, in the order in which they finish."""
    seeds, busy = iter(seeds), []

    def employ(worker):
        if (seed := next(seeds, None)) is None:
            worker.end()
        else:
            worker.give(seed)
            busy.append(worker)

    try:
        for _ in range(processes):
            employ(_Worker(judge, kind))
        while busy:
            ready = wait([worker.pipe for worker in busy], timeout=patience / 10)
            for worker in list(busy):
                if worker.pipe in ready or time.monotonic() - worker.since > patience:
                    found = _collected(worker, kind, worker.pipe in ready)
                    busy.remove(worker)
                    employ(worker if worker.process.is_alive() else _Worker(judge, kind))
                    yield found
    finally:
        for worker in busy:
            worker.end()


def _collected(worker, kind, has_answered):
    word = "false: hang"
    if has_answered:
        try:
            return worker.pipe.recv()
        except (EOFError, OSError):
            word = "false: abort"
    worker.end()
    return kinds.Result(worker.seed, kind or kinds.kind_of(worker.seed), None, word), 0.0


def _summary(tally, seconds):
    words = sorted({word for _, word in tally})
    print("\n| kind | models | ms each | " + " | ".join(words) + " |")
    print("|---" * (len(words) + 3) + "|")
    for kind in [*sorted(seconds), "all"]:
        chosen = list(seconds) if kind == "all" else [kind]
        counts = [sum(tally[each, word] for each in chosen) for word in words]
        mean = 1000 * sum(seconds[each] for each in chosen) / sum(counts)
        print(f"| {kind} | {sum(counts)} | {mean:.0f} | " + " | ".join(map(str, counts)) + " |")


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("first", type=int)
    parser.add_argument("count", type=int)
    parser.add_argument("--processes", type=int, default=1)
    parser.add_argument("--kind", choices=kinds.KINDS, help="only this kind of model")
    parser.add_argument("--seconds", type=float, default=math.inf, help="stop after so long")
    options = parser.parse_args(arguments)
    tally, seconds, end = Counter(), Counter(), time.monotonic() + options.seconds
    seeds = range(options.first, options.first + options.count)
    for found, spent in results(seeds, options.processes, options.kind):
        tally[found.kind, found.word] += 1
        seconds[found.kind] += spent
        if found.word.startswith(("false", "open")) or spent > _SLOW:
            about = found.word, found.detail, f"{spent:.1f} s"
            print(found.seed, found.kind, *(found.way or ()), *about, flush=True)
        if time.monotonic() > end:
            break
    _summary(tally, seconds)
    false, left = (
        sum(n for k, n in tally.items() if k[1].startswith(w)) for w in ("false", "open")
    )
    print(f"\n{tally.total()} models, {false} false, {left} open")
    return int(false > 0)


if __name__ == "__main__":
    sys.exit(main())
