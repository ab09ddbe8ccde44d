"""Draws the README's picture: python docs/picture.py"""

from pathlib import Path

from matplotlib.figure import Figure

import relfw
from relfw import catalogue

problem = catalogue.get("four-planes", dimension=200).problem
result = relfw.estimate(problem, "elliptical-mis", seed=1, target_cov=0.02)
figure = Figure((10, 4), layout="constrained")
for kind, ax in zip(("regions", "convergence"), figure.subplots(1, 2), strict=True):
    result.plot(kind, ax)
figure.savefig(Path(__file__).with_suffix(".png"), dpi=100)
