"""The error hierarchy, and the wording that errors share."""

import errno
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from difflib import get_close_matches

_MOST_CHOICES_LISTED = 20
MORE_OPEN_FILES = "use fewer workers, or raise the limit on open files (ulimit -n)"
_ADVICE = {
    **dict.fromkeys((errno.ENOSPC, errno.EDQUOT, errno.EFBIG), "free some disk space"),
    errno.EMFILE: MORE_OPEN_FILES,
}


class RelfwError(Exception):
    """Base of every error that relfw raises on purpose."""


class InputError(RelfwError, ValueError):
    """The problem, study or options are wrong; the message says what to change."""


class ModelError(RelfwError):
    """The model crashed or gave NaN. `point` maps each input to its value there."""

    def __init__(self, message: str, point: Mapping[str, float] | None = None) -> None:
        super().__init__(message)
        self.point = point


class RunFailed(RelfwError):
    """One run of a solver gave no answer. The message is a clause: "case.out was not written"."""


class RunKilled(RunFailed):
    """Something outside ended the run, which says nothing of its point; it is tried once more."""


class StorageError(RelfwError):
    """The cache or a run's directory cannot be read or written. Nothing stored is lost."""


class WorkerError(RelfwError):
    """The executor, cluster or server stopped working. Nothing stored is lost."""


class PluginError(RelfwError):
    """A plugin does not keep its side of a contract."""


class BudgetExhausted(RelfwError):
    """An estimator asked for more calls than `max_calls` leaves. None of them was made."""


def unknown(kind: str, name: object, choices: Iterable[str], owner: str = "") -> InputError:
    """An error for a name that is not among `choices`, with its near matches."""
    known = sorted(choices)
    by_lowercase = {choice.lower(): choice for choice in known}
    word = str(name).lower()
    near = get_close_matches(word, by_lowercase) or [
        choice for choice in by_lowercase if len(word) > 1 and choice.startswith(word)
    ]
    if near:
        advice = f"did you mean {' or '.join(repr(by_lowercase[match]) for match in near[:3])}?"
    elif known:
        more = ", ..." if len(known) > _MOST_CHOICES_LISTED else "."
        advice = f"choose from {', '.join(known[:_MOST_CHOICES_LISTED])}{more}"
    else:
        advice = "there is none to choose from."
    return InputError(f"Unknown {kind} {name!r}{f' for {owner}' if owner else ''}; {advice}")


@contextmanager
def storing(place: object) -> Iterator[None]:
    """Turn a fault of the disk into a StorageError that names `place`."""
    try:
        yield
    except OSError as error:
        advice = _ADVICE.get(error.errno or 0, "check the path and its permissions")
        raise StorageError(
            f"{place} cannot be used ({error.strerror or error}); {advice}, then run again. The "
            "runs stored so far are safe."
        ) from None


@contextmanager
def located(place: str) -> Iterator[None]:
    """Put `place` in front of any InputError raised inside."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None
