"""FORM and SORM beside OpenTURNS, as a Markdown table of relative differences.

pip install -e ".[peers]" && PYTHONPATH=tests python tests/benchmarks/approximations.py
"""

import numpy as np
import openturns as ot
from peers import LAWS

import relfw
from curved import CURVED

FORMULAS = ("form", "breitung", "hohenbichler", "tvedt")


def by_openturns(case):
    """Pf by each formula, and the design point."""
    laws = [LAWS[law](mean, std) for law, mean, std in case.laws.values()]
    joint = ot.JointDistribution(laws, ot.NormalCopula(ot.CorrelationMatrix(case.matrix)))
    g = ot.SymbolicFunction(list(case.laws), [case.formula])
    event = ot.ThresholdEvent(ot.CompositeRandomVector(g, ot.RandomVector(joint)), ot.Less(), 0.0)
    solver = ot.AbdoRackwitz()
    for error in ("Absolute", "Relative", "Residual", "Constraint"):
        getattr(solver, f"setMaximum{error}Error")(1e-8)
    solver.setStartingPoint(joint.getMean())
    first, second = ot.FORM(solver, event), ot.SORM(solver, event)
    first.run()
    second.run()
    found = second.getResult()
    probabilities = [
        first.getResult().getEventProbability(),
        found.getEventProbabilityBreitung(),
        found.getEventProbabilityHohenbichler(),
        found.getEventProbabilityTvedt(),
    ]
    return np.array(probabilities), np.array(found.getPhysicalSpaceDesignPoint())


def by_relfw(problem):
    found = relfw.estimate(problem, "sorm", seed=0).diagnostics
    probabilities = [found[f"pf_{formula}"] for formula in FORMULAS]
    return np.array(probabilities), np.array(list(found["design_point"].values()))


if __name__ == "__main__":
    print("| Problem | Pf by OpenTURNS | Pf | Design point | Pf by differences |")
    print("|---|---|---|---|---|")
    for name, case in CURVED.items():
        pf, point = by_openturns(case)
        own_pf, own_point = by_relfw(case.problem())
        differenced = by_relfw(case.problem(differenced=True))[0]
        ratios = (own_pf / pf, own_point / point, differenced / pf)
        gaps = " | ".join(f"{np.abs(ratio - 1).max():.0e}" for ratio in ratios)
        print(f"| {name} | {', '.join(f'{each:.6e}' for each in pf)} | {gaps} |")
