import pytest

import relfw
from relfw_adapters.su2.config import parse, write


def test_comments_case_and_continued_lines():
    text = "% a=b\nmarker_far = ( far, \\ % more\n% skipped\n   away )\n\nAOA=1 % degrees"
    assert parse(text) == {"MARKER_FAR": "( far, away )", "AOA": "1"}


def test_whole_numbers_are_written_out():
    options = {"ITER": "1e3", "LINEAR_SOLVER_ITER": "5.0", "CFL_NUMBER": "1e3", "GONE": None}
    assert write(options) == "ITER= 1000\nLINEAR_SOLVER_ITER= 5\nCFL_NUMBER= 1e3\n"


@pytest.mark.parametrize("value", ["C:\\inlet.dat", "5%", " ", "1\nAOA= 2", "2.5"])
def test_what_su2_would_misread_is_refused(value):
    with pytest.raises(relfw.InputError, match="ITER"):
        write({"ITER": value})
