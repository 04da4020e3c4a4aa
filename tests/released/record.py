"""Records what a release offers and stores, for `test_promises` to hold later ones to it.

Run it on a checkout of the release: ``PYTHONPATH=CHECKOUT python record.py CHECKOUT FOLDER``.
"""

import gzip
import inspect
import json
import pickle
import re
import sys
from pathlib import Path

import numpy as np
import pyomo.environ as pyo

import pyomo_dc as dc


def portfolio():
    returns = dc.datasets.currency_returns().iloc[:30, :3]
    m = pyo.ConcreteModel()
    m.w = pyo.Var(list(returns.columns), bounds=(0, 1))
    m.budget = pyo.Constraint(expr=sum(m.w.values()) == 1)
    m.level = pyo.Param(initialize=-0.004, mutable=True)
    gain = dc.Outcome(returns, m.w)
    m.goal = pyo.Objective(expr=gain.mean(), sense=pyo.maximize)
    return m, gain, returns


def models():
    """Every block, kind of outcome and kind of ball, by name."""
    m, gain, _ = portfolio()
    m.risk = dc.VaRConstraint([1, 2], outcome=gain, alpha={1: 0.1, 2: 0.2}, lower=m.level)
    yield "var limits", m
    yield "reformulated", pyo.TransformationFactory("dc.reformulate").create_using(m)

    m, _, returns = portfolio()
    weights = np.linspace(1, 2, 30) / 45
    gain = dc.Outcome(returns.to_numpy(), list(m.w.values()), 0.001, weights)
    m.var = dc.VaRExpression(outcome=gain, alpha=0.1)
    m.avar = dc.AVaRExpression(outcome=-gain, alpha=0.8, side="upper")
    m.short = dc.ShortfallExpression(outcome=2 * gain - 0.001, threshold=m.level)
    m.goal.set_value(m.var.expr - m.avar.expr - m.short.expr)
    yield "measures", m

    m, gain, returns = portfolio()
    yen = [float(x) * m.w["JPY"] + 0.002 for x in returns["JPY"]]
    m.other = pyo.Expression(range(30), initialize=dict(enumerate(yen)))
    outcomes = [gain - m.level, dc.Outcome.from_expressions(m.other)]
    m.risk = dc.ChanceConstraint(outcomes=outcomes, probability=0.85)
    yield "chance", m

    m, _, _ = portfolio()
    a, b, c = m.w.values()
    m.curve = dc.DCExpression(convex=(a - 0.3) ** 2, concave=-abs(b - 0.2))
    terms = dc.maximum(a, b) - dc.minimum(b, c) + dc.kth_smallest([a, b, c], 2)
    m.goal.set_value(-m.curve.expr - terms)
    yield "functions", m

    for support, norm in [(None, 2), ((-0.05, 0.05), 1), ("atoms", np.inf)]:
        m, _, returns = portfolio()
        m.ball = dc.KantorovichBall(data=returns, radius=0.001, norm=norm, support=support)
        m.worst = m.ball.outcome(m.w)
        m.avar = dc.AVaRExpression(outcome=m.worst, alpha=0.2)
        m.short = dc.ShortfallExpression(outcome=m.worst, threshold=0)
        m.goal.set_value(m.worst.mean() + m.avar.expr - m.short.expr)
        yield f"ball in norm {norm}", m

    m, _, returns = portfolio()
    m.ball = dc.KantorovichBall(data=returns, radius=0.0002)
    m.risk = dc.VaRConstraint(outcome=m.ball.outcome(m.w), alpha=0.2, lower=m.level)
    yield "worst var", m


def stored():
    """Solved models, a frontier, a worst distribution and fitted estimators, each as a pickle."""
    from pyomo_dc.skfolio import MeanVaR, RobustMeanRisk

    solved, returns = dict(models()), portfolio()[2]
    for name, m in solved.items():
        solver = pyo.SolverFactory("highs" if name == "reformulated" else "dc_bnb")
        pyo.assert_optimal_termination(solver.solve(m))
    m, robust = solved["var limits"], solved["ball in norm 1"]
    estimators = [MeanVaR(alpha=0.1, limit=-0.004, solver="dc_bnb"), RobustMeanRisk(alpha=0.2)]
    return {
        "models": {name: (pickle.dumps(m), m.goal()) for name, m in solved.items()},
        "frontier": pickle.dumps(dc.frontier(m, m.level, [-0.005, -0.004, 0.01], solver="dc_bnb")),
        "distribution": pickle.dumps(robust.ball.worst_case(robust.short)),
        "estimators": pickle.dumps([estimator.fit(returns) for estimator in estimators]),
    }


def interface():
    """Each public function's parameters, and each solver's options."""
    from pyomo_dc import skfolio
    from pyomo_dc.plugins.options import OPTIONS

    owners = {name: getattr(dc, name) for name in dc.__all__} | {"skfolio": skfolio}
    named = {name: owner for name, owner in owners.items() if not inspect.ismodule(owner)}
    for prefix, owner in owners.items():
        members = vars(owner) if inspect.ismodule(owner) or owner is dc.Outcome else {}
        for name in members:
            member = getattr(owner, name)
            home = getattr(member, "__module__", None) or ""
            is_own = home.startswith(getattr(owner, "__module__", owner.__name__))
            if callable(member) and is_own and not name.startswith("_"):
                named[f"{prefix}.{name}"] = member
    parameters = {name: _parameters(member) for name, member in named.items()}
    return {"parameters": parameters, "options": {key: list(o) for key, o in OPTIONS.items()}}


def _parameters(member):
    is_error = inspect.isclass(member) and issubclass(member, Exception)
    given = [] if is_error else inspect.signature(member).parameters.values()
    by_place = [p.name for p in given if p.kind is p.POSITIONAL_OR_KEYWORD]
    return {"by place": by_place, "by name": [p.name for p in given if p.kind is p.KEYWORD_ONLY]}


def examples(page):
    """A page's blocks of Python, as one script."""
    return "\n".join(re.findall(r"(?ms)^```python\n(.*?)^```", page.read_text("utf-8")))


def main(checkout, folder):
    folder.mkdir(exist_ok=True)
    pages = [checkout / "README.md", *(checkout / "docs").glob("*.md")]
    for page in pages:
        if script := examples(page):
            (folder / f"{page.stem.lower()}.txt").write_text(script, "utf-8")
    found, manual = interface(), "".join(page.read_text("utf-8") for page in pages)
    for name in list(found["parameters"]):
        if name.startswith("measures.") and f"`{name.split('.')[1]}(" not in manual:
            del found["parameters"][name]  # a helper, which the manual never offered
    (folder / "interface.json").write_text(json.dumps(found, indent=1) + "\n")
    (folder / "stored.pickle.gz").write_bytes(gzip.compress(pickle.dumps(stored()), mtime=0))


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
