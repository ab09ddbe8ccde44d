"""Works out what a saved result and a report need from the problem, since a file holds none."""

from dataclasses import replace

import numpy as np

from relfw.derivatives.importance import has_shares, shares_of
from relfw.inputs.overview import overview
from relfw.inputs.places import means_of, scores_of
from relfw.results.result import ResultData


def self_contained(result: ResultData) -> ResultData:
    if result.is_loaded:
        return result
    record, inputs = result.record, result.problem.inputs
    record = replace(record, overview=overview(inputs))
    if has_shares(result):
        corrected, plain = shares_of(result, corrected=True), shares_of(result, corrected=False)
        record = replace(record, corrected_shares=corrected, plain_shares=plain)
    if points := record.points:
        x, u = np.array([p.point for p in points]), np.array([p.standard_point for p in points])
        scores = scores_of(inputs, result.origin.space, x, u).tolist()
        points = [replace(p, scores=own) for p, own in zip(points, scores, strict=True)]
        record = replace(record, points=points, means=means_of(inputs).tolist())
    return replace(result, record=record)
