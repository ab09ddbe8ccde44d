import json
import re

import pytest

from bench import invoke, write_study

NORMAL = {"distribution": "normal", "mean": 0, "std": 1}


@pytest.fixture
def compare(tmp_path):
    def run(formula, *flags, **top):
        document = {"limit_state": formula, "inputs": {"a": NORMAL, "b": NORMAL}, **top}
        return invoke("compare", write_study(tmp_path / "s.toml", document), "--seed", 0, *flags)

    return run


def test_sound_methods_agree(compare):
    outcome = compare("3 - a", "--json")
    found = json.loads(outcome.stdout)
    assert (outcome.exit_code, found["agree"]) == (0, True)
    assert [r["method"] for r in found["results"]] == ["auto", "elliptical-mis", "subset", "form"]
    assert len({r["seed"] for r in found["results"]}) == 4


def test_a_missed_region_is_a_disagreement(compare):
    """The stand-in shows the search only one of the two."""
    method = {"name": "elliptical-mis", "stand_in": "3 - a", "variant": "published"}
    outcome = compare("min(3 - a, 3 + a)", "--method", "directional", method=method)
    assert outcome.exit_code == 3
    assert re.search(r"DISAGREE: directional gives (1\.[789]|2)", outcome.stdout)


def test_a_poor_approximation_is_called_so(compare):
    outcome = compare("3 - a + b^2", "--method", "line", "--method", "directional,form")
    assert outcome.exit_code == 0
    assert "form is NOT close" in outcome.stdout


@pytest.mark.parametrize(("formula", "status"), [("3 - a", 0), ("3 - a + b^2", 3)])
def test_an_approximation_is_judged_against_a_lone_sampler(compare, formula, status):
    outcome = compare(formula, "--method", "form", method={"name": "line"})
    assert (outcome.exit_code, "NOT close" in outcome.stdout) == (status, bool(status))


def test_a_crash_under_one_method_loses_no_other_result(compare):
    outcome = compare("1 - a + 0 / (a^2 + b^2)", "--method", "monte-carlo,form", "--json")
    found = json.loads(outcome.stdout)
    assert [result["method"] for result in found["results"]] == ["monte-carlo"]
    assert "NaN" in found["not_run"]["form"]
    assert compare("sqrt(-1 - a^2)").exit_code == 1


def test_there_is_no_verdict_without_two_answers(compare):
    outcome = compare("a > 3", "--method", "line,form", "--json", failure_states=[True])
    found = json.loads(outcome.stdout)
    assert (outcome.exit_code, found["agree"], list(found["not_run"])) == (3, None, ["form"])


def test_a_misspelt_method_is_refused_before_any_run(bench):
    outcome = invoke("compare", bench.write(), "--method", "auto,subest")
    assert (outcome.exit_code, bench.starts()) == (2, [])
    assert "did you mean 'subset'" in outcome.stderr
