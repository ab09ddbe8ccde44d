"""What the adapter of an external solver implements."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping, Sequence
from typing import Literal

from relfw.formula import Formula
from relfw.model.gradient_reader import Derivatives
from relfw.model.job import Job, Values
from relfw.model.provider import ModelSpec
from relfw.support.errors import InputError, located

NO_VECTOR_GRADIENT = (
    "The output {} is a vector, and derivatives are read for single numbers only; remove the "
    "gradient, or have the solver print the governing value and its derivatives."
)


class Solver(ABC):
    """A program that turns one point into named outputs; the limit state is a formula over them.

    The core gives each run a directory, and sees to retries, the cache and the chain rule. The
    methods may be called from several threads at once, or in another process.

    Args:
        outputs: the names of what `run` returns.
        text_outputs: those of them that may be text. A limit state that uses one is its name alone.
        uses: the inputs and parameters that reach the solver. No others cause a run.
        gradient: "with-run" if `differentiate` only reads what `run` wrote; "on-request" if it
            runs more programs, in a copy of the run's directory.
        timeout: seconds for one call of `run` or of `differentiate`.
        retries: how many more times a failed run is tried.
        version: part of the fingerprint, for changes that it cannot see.
        keep_runs: keep the directories of good runs too.
        runs_directory: where those directories go; by default beside the study.
    """

    vectorized = False

    def __init__(
        self,
        spec: ModelSpec,
        *,
        outputs: Sequence[str],
        uses: Collection[str],
        text_outputs: Collection[str] = (),
        gradient: Literal["with-run", "on-request"] | None = None,
        timeout: float | None = None,
        retries: int = 0,
        version: str | None = None,
        keep_runs: bool = False,
        runs_directory: str | None = None,
    ) -> None:
        given = spec.limit_state
        for name in outputs:
            if name in spec.layout.columns or name in spec.parameters:
                raise InputError(f"{name!r} is an output, and an input or parameter; rename one.")
        formulas = self._parsed(spec, outputs, text_outputs)
        names = {name for formula in formulas for name in formula.names}
        self.boolean = any(formula.boolean for formula in formulas)
        self.components = tuple(given) if isinstance(given, Mapping) else ()
        self.spec = spec
        self.outputs = tuple(outputs)
        self.needed_outputs = tuple(name for name in outputs if name in names)
        """The outputs that the limit state uses."""
        self.text_outputs = frozenset(text_outputs)
        if not self.needed_outputs:
            raise InputError(
                f"The limit_state uses none of the solver's outputs ({', '.join(outputs)}); "
                "write it in terms of them, or remove [model]."
            )
        for name in filter(self.is_vector, self.needed_outputs if gradient else ()):
            raise InputError(NO_VECTOR_GRADIENT.format(name))
        self.uses = frozenset(uses)
        self.unused_inputs = [n for n in spec.layout.columns if n not in self.uses | names]
        self.gradient = gradient
        self.has_gradient = gradient is not None
        self.timeout = timeout
        self.retries = retries
        self.version = version
        self.keep_runs = keep_runs
        self.runs_directory = spec.path(runs_directory or f"{spec.name}.runs")

    def _parsed(
        self, spec: ModelSpec, outputs: Sequence[str], text_outputs: Collection[str]
    ) -> list[Formula]:
        given = spec.limit_state
        texts = given if isinstance(given, Mapping) else {"": given}
        if not all(isinstance(text, str) for text in texts.values()):
            raise InputError("A solver's limit state is a formula over its outputs.")
        widths = spec.layout.widths | dict.fromkeys(spec.parameters, 1)
        widths |= {name: int(self.is_vector(name) is False) for name in outputs}
        formulas = []
        for name, text in texts.items():
            with located(f"The limit state {name!r}" if name else "limit_state"):
                formulas.append(Formula(str(text), widths, vector=True))
                for output in formulas[-1].names & set(text_outputs) - {str(text).strip()}:
                    raise InputError(
                        f"{output} is text, so it cannot be part of a formula; write its name "
                        "alone, and list the texts that mean failure in failure_states."
                    )
        return formulas

    def as_formulas(self) -> Sequence[Formula]:
        """The limit states, with a width of 0 where that depends on the length of an output."""
        return self._parsed(self.spec, self.outputs, self.text_outputs)

    def is_vector(self, output: str) -> bool | None:
        """Whether `run` gives this output as a list of numbers; None if only a run can tell."""
        return False

    @abstractmethod
    def fingerprint(self) -> object:
        """Plain data that changes whenever the outputs could, the used parameters aside."""

    @abstractmethod
    def run(self, job: Job) -> Mapping[str, float | str | Sequence[float]]:
        """Solve in the job's empty directory, and return every output; or raise RunFailed."""

    def gradient_fingerprint(self) -> object:
        """What the derivatives depend on, beyond `fingerprint`."""
        return None

    def differentiate(self, job: Job) -> Derivatives:
        """The derivatives by every input in `uses`, where `run` has just left its files."""
        raise NotImplementedError

    def render(self, values: Values) -> Mapping[str, str]:
        """The texts that carry a point to the solver, by title.

        `relfw check` shows them, and two points with the same texts cause a warning.
        """
        return {}
