import json

import pytest
from scipy import stats

import relfw
from bench import invoke

STUDY = """# Poutre chargée
limit_state = "limit - é"

[inputs."é"]
distribution = "normal"
mean = 10
std = 2

[parameters]
limit = 18

[method]
seed = 1
"""


@pytest.fixture
def write(tmp_path):
    def save(text, encoding="utf-8"):
        path = tmp_path / "mon étude.toml"
        path.write_bytes(text.encode(encoding))
        return path

    return save


def test_json_holds_the_result_fields(write):
    path = write(STUDY)
    outcome = invoke("run", path, "--json", "--seed", 5, "--method", "elliptical-mis")
    found = json.loads(outcome.stdout)
    assert outcome.exit_code == 0
    assert found == relfw.load_study(path).run("elliptical-mis", seed=5).to_dict()
    assert abs(found["pf"] - stats.norm.sf(4)) < 4 * found["std_error"]
    assert found["regions"][0]["point"] == [pytest.approx(18)]


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (STUDY, "utf-8-sig"),
        (STUDY, "utf-16"),
        (STUDY, "utf-16-be"),
        (STUDY, "cp1252"),
        (STUDY.replace(" = ", "\N{NO-BREAK SPACE}= "), "utf-8"),
        (STUDY.replace("\n", "\r\n"), "utf-8"),
        (
            STUDY.replace("normal", "Normal").replace("mean", "Mean").replace("method", "METHOD"),
            "utf-8",
        ),
    ],
)
def test_a_file_as_people_save_it_gives_the_same_result(write, text, encoding):
    clean = relfw.load_study(write(STUDY)).run()
    assert relfw.load_study(write(text, encoding)).run().to_dict() == clean.to_dict()


@pytest.mark.parametrize(
    ("old", "new", "status", "words"),
    [
        ("std = 2", "std = 2\nsize = 3", 2, "shape"),
        ("limit - é", "é > limit", 2, "failure_states"),
        ("seed = 1", 'name = "eliptical"', 2, "did you mean 'elliptical-mis'"),
        ("seed = 1", "sead = 1", 2, "did you mean 'seed'"),
        ("limit - é", "limt - é", 2, "did you mean 'limit'"),
        ("std = 2", "std = -2", 2, "[inputs.é]: std cannot be -2"),
        ("std = 2", "sdt = 2", 2, "did you mean 'std'"),
        ("[parameters]", "[parameter]", 2, "did you mean 'parameters'"),
        ("limit = 18", "limit = ", 2, "line 10"),
        ("limit = 18", 'limit = "high"', 2, "'limit'"),
        ('distribution = "normal"', "", 2, "distribution ="),
        ('limit_state = "limit - é"', "", 2, "limit_state ="),
        ("limit - é", "sqrt(é - 10)", 1, "NaN at é="),
    ],
)
def test_a_fault_gets_one_line_and_its_status(write, old, new, status, words):
    outcome = invoke("run", write(STUDY.replace(old, new)), "--json")
    assert (outcome.exit_code, outcome.stdout) == (status, "")
    assert words in outcome.stderr
    assert outcome.stderr.count("\n") == 1


def test_a_missing_file_is_bad_input(tmp_path):
    outcome = invoke("run", tmp_path / "absent.toml")
    assert outcome.exit_code == 2
    assert "absent.toml" in outcome.stderr


def test_a_model_that_never_fails_exits_3(write):
    outcome = invoke(
        "run", write(STUDY.replace("limit - é", "1 + é^2")), "--max-calls", 500, "--json"
    )
    found = json.loads(outcome.stdout, parse_constant=pytest.fail)
    assert (outcome.exit_code, found["converged"]) == (3, False)
    assert found["n_calls"] + found["n_gradient_calls"] <= 500
    assert "No failure was seen" in outcome.stderr


def test_failure_states_in_a_study(write):
    text = STUDY.replace('"limit - é"', '"é > limit"\nfailure_states = [true]')
    result = relfw.load_study(write(text)).run()
    assert abs(result.pf - stats.norm.sf(4)) < 4 * result.std_error


def test_another_method_leaves_the_files_options_behind(write):
    study = relfw.load_study(write(STUDY + 'name = "elliptical-mis"\nvariant = "published"\n'))
    assert study.run("Elliptical-MIS").diagnostics["variant"] == "published"
    assert study.run("monte-carlo", max_calls=10).seed == 1


def test_demo_shows_the_truth_and_the_regions():
    outcome = invoke("demo")
    assert outcome.exit_code == 0
    assert "2.223e-03" in outcome.stdout
    assert outcome.stdout.count("x1=") == 4


def test_plugins_lists_the_built_ins():
    listed = invoke("plugins").stdout
    assert all(
        name in listed for name in ("elliptical-mis", "lognormal", "formula", "latin-hypercube")
    )
