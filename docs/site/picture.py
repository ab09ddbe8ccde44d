"""Draws the README's picture: PYTHONPATH=tests/benchmarks python docs/site/picture.py"""

from pathlib import Path

import engineering
from matplotlib.figure import Figure

import relfw

(tower,) = [model for model in engineering.MODELS if model.name == "tower"]
names = [f"x{k}" for k in range(40)] + ["wind speed", "line pull", "iced weight", "modulus"]
inputs = dict(zip(names, tower.marginals, strict=True))
units = {"wind speed": "m/s", "line pull": "N"}
result = relfw.estimate(relfw.Problem(inputs, tower.margins, system="series", units=units), seed=0)
figure = Figure((10, 4), layout="constrained")
for kind, ax in zip(("regions", "convergence"), figure.subplots(1, 2), strict=True):
    result.plot(kind, ax)
figure.savefig(Path(__file__).parents[1] / "picture.png", dpi=100)
