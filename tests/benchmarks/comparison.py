"""Subset simulation, ours and OpenTURNS's, on the physics models of `default.py engineering`.

python tests/benchmarks/comparison.py [--seeds N]
"""

import argparse

import engineering
import numpy as np
import openturns as ot
from default import problem_of
from measure import measure

HEADER = (
    "| Model | `subset`: calls | batches | RMSE | OpenTURNS: calls | batches | RMSE |\n"
    "|---|---|---|---|---|---|---|"
)
LEVEL_SIZE, BLOCK_SIZE = 10_000, 1000


def openturns(model, seed):
    """Its calls, batches and relative error. It gets the same function of standard normals."""
    inputs, sizes = problem_of(model, with_table=False).inputs, []

    def g(u):
        sizes.append(len(u))
        return model.g(inputs.to_inputs(np.asarray(u)))[:, None]

    function = ot.PythonFunction(inputs.dimension, 1, func_sample=g)
    output = ot.CompositeRandomVector(function, ot.RandomVector(ot.Normal(inputs.dimension)))
    ot.RandomGenerator.SetSeed(seed)
    method = ot.SubsetSampling(ot.ThresholdEvent(output, ot.LessOrEqual(), 0.0))
    method.setBlockSize(BLOCK_SIZE)
    method.setMaximumOuterSampling(LEVEL_SIZE // BLOCK_SIZE)
    method.run()
    return sum(sizes), len(sizes), method.getResult().getProbabilityEstimate() / model.pf - 1


def figures(model, seeds):
    ours = measure(lambda seed: problem_of(model, with_table=False), model.pf, seeds, "subset")
    calls, batches, errors = np.transpose([openturns(model, seed) for seed in seeds])
    theirs = calls.mean(), np.median(batches), np.sqrt(np.mean(errors**2))
    return ours.calls.mean(), np.median(ours.batches), ours.rmse, *theirs


def row(name, values):
    cells = map(format, values, [",.0f", ".0f", ".1%"] * 2)
    return f"| {name} | {' | '.join(cells)} |"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=5)
    seeds, done = range(parser.parse_args().seeds), []
    print(HEADER)
    for model in engineering.MODELS:
        done.append(figures(model, seeds))
        print(row(model.name, done[-1]), flush=True)
    print(row("median", np.median(done, axis=0)))
