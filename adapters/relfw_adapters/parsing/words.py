"""What solvers write among the rows of a table, and after them."""

import re


def _any_of(words: str) -> re.Pattern[str]:
    return re.compile(rf"(?<![^\W_])(?:{words})(?![^\W_])", re.IGNORECASE)


TOTAL = _any_of("(grand |sub-?)?totals?|totale|totaal|summ?[ae]?|somm[ae]|gesamt\\w*|overall|all|Σ")
STATISTIC = _any_of(
    "max(imum)?|min(imum)?|mean|average|avg|median|rms|std|st(d|andard)?.?dev(iation)?|count|"
    "norm|range|mittel(wert)?|moyenne"
)
NO_RESULT = _any_of("n/a|null|failed|diverged")
LAST_ROW = _any_of("final|last")
# Of the run, and never the name of a member or a step.
TIMING = _any_of("elapsed|(cpu|wall|run) ?(time|clock)|timings?|rechenzeit")
# Of the run if they stand apart, but they could name a row too.
ACCOUNTS = _any_of("time|cpu|user|sys|duration|sec(ond)?s?|memory|iterations?|warnings|errors|rows")
ENDING = _any_of(
    "finished|done|completed?|success(ful(ly)?)?|normal(ly)?|converged|end(ed)?|ok|(good)?bye"
)
MESSAGE = _any_of("warn(ing)?|note|info|writing|saving|restart(ing)?|cut(ting)? ?back")
_TROUBLE = _any_of(
    r"diverg\w*|error|errors|fail\w*|fatal|abort\w*|abnormal\w*|kill\w*|interrupt\w*|crash\w*|"
    r"not|no convergence|(un|non-?)(converg|success|stable|finish)\w*|incomplete|cannot|unable|"
    r"singular\w*|exceed\w*|too|stopp\w*|terminat\w*|exception|traceback|fault|overflow|nan|"
    r"premature\w*|limit|timeout|timed out|max(imum|\.)?\s[\w ]{0,30}reached"
)
_NO_TROUBLE = re.compile(
    r"\b(0|no|without) (errors?|failures?)|\berrors?\W{1,3}0(?![.,]?\d)|"
    r"\berror\W{1,3}(0\.\d|[\d.]{1,20}e-\d)|"  # a measure of accuracy
    r"\bnormal termination|\bterminated (normally|successfully)",
    re.IGNORECASE,
)


def is_summary(label: str) -> bool:
    return bool(TOTAL.match(label) or STATISTIC.fullmatch(label.rstrip(" :=")))


def tells_of_trouble(line: str) -> bool:
    return bool(_TROUBLE.search(_NO_TROUBLE.sub("", line)))


def is_remark(line: str) -> bool:
    """Whether it reads as a statement about the run, more than as a row or a header."""
    return bool(re.search(r"[^\W\d] ?[:=]", line)) or any(
        words.search(line) for words in (TIMING, ENDING, MESSAGE)
    )
