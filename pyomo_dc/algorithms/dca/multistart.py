from pyomo_dc.algorithms.dca.search import improve


def solve(run, relaxed, effort):
    for x in [*run.starts, relaxed]:
        improve(run, x)
