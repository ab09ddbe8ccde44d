"""Study files as people save them, and bad ones."""

import contextlib
import shutil
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import relfw
from bench import invoke, values_at
from relfw.studies.tomltext import parse_toml

EXAMPLES = Path(__file__).parents[2] / "docs" / "examples"
STUDY = """limit_state = "R - lambda * S"
[inputs.R]
distribution = "lognormal"
mean = 200
cov = 0.1
[inputs.S]
distribution = "gumbel"
mean = 100
std = 15
[inputs]
lambda = 0.5
[copula]
name = "gaussian"
kind = "pearson"
correlation = [["R", "S", -0.3]]
repair = false
"""
POINTS = [[0.3, -1], [2, 4]]


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    return tmp_path_factory.mktemp("mes études") / "poutre é.toml"


def values(file, text, encoding="utf-8"):
    file.write_bytes(text.encode(encoding))
    return values_at(file, POINTS).tolist()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_encodings(file, encoding):
    saved = ("# étude – ±5%\n" + STUDY.replace("R", "Ré")).replace("\n", "\r\n")
    assert values(file, saved, encoding) == values(file, STUDY)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("S", "σ"),
        ("inputs", "INPUTS"),
        ("copula", "Copula"),
        ("mean", "Mean"),
        ("lognormal", "Log-Normal"),
        ("pearson", "PEARSON"),
        ("gaussian", "Gaussian"),
        ('"gumbel"', "“gumbel”"),
        ("false", "False"),
        ("0.5", ".5"),
        ("15", "15."),
        ("0.5", '"0.5"'),
        ("-", "−"),
        (" ", "\N{NO-BREAK SPACE}"),
        ("0.1", '"10%"'),
        ("[copula]", "[[copula]]"),
    ],
)
def test_slips_with_one_meaning(file, old, new):
    assert values(file, STUDY.replace(old, new)) == values(file, STUDY)


def test_mending_leaves_strings_and_comments_alone():
    text = "a = True # “x”\nb = '''é .5 \"True\"'''\nc = \"“é” \\\" .5\"\nTrue = .5\nd = 0x1F"
    expected = {"a": True, "b": 'é .5 "True"', "c": '“é” " .5', "True": 0.5, "d": 31}
    assert parse_toml(text) == expected


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("[copula]", "[copla]", ["'copla'", "did you mean 'copula'"]),
        ('distribution = "g', 'distributon = "g', ["[inputs.S]", "did you mean 'distribution'"]),
        ("std =", "stdev =", ["[inputs.S]", "'stdev'", "did you mean 'std'"]),
        ('lambda * S"', 'lamda * S"', ["limit_state", "did you mean 'lambda'"]),
        ("15", "-15", ["[inputs.S]", "std cannot be -15", "greater than 0"]),
        ("std = 15", "std = 15\ncov = 0.2", ["[inputs.S]", "Both std and cov", "keep one"]),
        ("mean = 200", "mean = 0", ["[inputs.R]", "mean of 0", "give std"]),
        ("-0.3", "-0.99", ["between R and S is unreachable", "-0.95"]),
        ("0.5", '"normal"', ["[inputs.lambda]", "Give a number"]),
        ("kind", "knid", ["[copula]", "did you mean 'kind'"]),
        ("0.1", "0,1", ["line 5", "cov = 0,1", "with a point"]),
        ("200", "200 MPa", ["line 4", "no unit"]),
        ('"gumbel"', "gumbel", ["line 7", "quotes"]),
        ('[["R", "S", -0.3]]', '"C:\\data\\m.csv"', ["line 15", "single quotes"]),
        ('[["R", "S", -0.3]]', '"m.csv"', ["[copula]: m.csv", "cannot be read"]),
        ("[inputs.S]", "[inputs.R]", ["line 6", "once"]),
        ("R - lambda", "9^9^9^9 - lambda", ["limit_state", "beyond 1e308"]),
        ("R - lambda", "R > lambda", ["limit_state", "failure_states"]),
        ("std = 15", "std = 15\nsize = 1000000000000", ["[inputs.S]", "limit of 100,000"]),
        pytest.param("200", "9" * 9000, ["digits"], id="digits"),
        pytest.param("200", "[" * 9000, ["nest"], id="nested"),
        pytest.param("mean = 200", "a." * 10**5 + "a = 1", ["limit of 100"], id="dotted"),
    ],
)
def test_a_bad_study_names_the_file_the_fault_and_the_cure(file, old, new, words):
    file.write_text(STUDY.replace(old, new), "utf-8")
    for command in ("run", "check"):
        outcome = invoke(command, file)
        assert (outcome.exit_code, outcome.stdout) == (2, "")
        assert all(word in outcome.stderr for word in [file.name, *words]), outcome.stderr


JUNK = [*"[]{}\"'=,.\n#\\é“0-", "nan", "inf", "1e308", "true", "[]", "{}", '""', "1979-05-27", ""]
KEYS = ["size", "truncate", "inputs", "df", "theta", "loc", "shift", "file", "values", "shapes"]


@settings(max_examples=400)
@given(st.data())
def test_any_damage_is_refused_or_harmless(file, data):
    lines, junk = STUDY.splitlines(), st.sampled_from(JUNK)
    for _ in range(data.draw(st.integers(1, 2))):
        row = data.draw(st.integers(0, len(lines) - 1))
        line, piece = lines[row], data.draw(junk | junk.map("[{}]".format))
        cut, key = data.draw(st.integers(0, len(line))), data.draw(st.sampled_from(KEYS))
        edits = [line[:cut] + piece + line[cut + 1 :], f"{line.partition('=')[0]}= {piece}"]
        lines[row] = data.draw(st.sampled_from([*edits, f"{line}\n{key} = {piece}"]))
    file.write_text("\n".join(lines), "utf-8")
    with contextlib.suppress(relfw.InputError):
        inputs = relfw.load_study(file).problem.inputs
        assert np.isfinite(inputs.to_inputs(np.ones((1, inputs.dimension)))).all()


def test_data_files_are_found_beside_the_study(tmp_path):
    folder = shutil.copytree(EXAMPLES, tmp_path / "été 2")
    (folder / "mes données").mkdir()
    (folder / "friction-angles.csv").rename(folder / "mes données" / "é.csv")
    text = (folder / "footing.toml").read_text("utf-8")
    moved = text.replace('"friction-angles.csv"', r"'mes données\é.csv'")
    (folder / "footing.toml").write_text(moved, "utf-8")
    here, there = (values_at(f / "footing.toml", np.ones((1, 8))) for f in (EXAMPLES, folder))
    assert here == there


def test_check_shows_moments_and_extreme_quantiles(file):
    file.write_text(STUDY, "utf-8")
    report = invoke("check", file).stdout
    row = report.splitlines()[2].split()
    scale = 15 * np.sqrt(6) / np.pi
    twin = stats.gumbel_r(100 - np.euler_gamma * scale, scale)
    assert row[:4] == ["S", "100", "15", "15%"]
    expected = [*twin.ppf([1e-12, 1e-6, 0.5]), *twin.isf([1e-6, 1e-12])]
    np.testing.assert_allclose(list(map(float, row[4:])), expected, rtol=1e-4)
    assert "R and S: Pearson -0.3" in report


def test_any_name_and_a_vector_reach_a_template_and_a_function(bench):
    normal = {"distribution": "normal", "mean": 0, "std": 1}
    inputs = {"lambda": normal, "σ": normal | {"size": 2}, "gamma": 3}
    bench.write(template="{{ lambda * gamma }} {{ σ | sum }}", top={"inputs": inputs})
    assert bench.at([1, 2, 4]) == 2 - (3 + 2 * 6)
    problem = relfw.Problem({"lambda": stats.norm()}, lambda lambda_: 3 - lambda_)
    assert problem.provider.evaluate(np.ones((1, 1)), {}) == 2
