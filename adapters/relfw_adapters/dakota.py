"""The `dakota` provider: an analysis driver, which reads a parameters file and writes results."""

import math
import re
import shlex
from collections.abc import Sequence
from typing import Any, Literal

from relfw.plugin import (
    Derivatives,
    InputError,
    Job,
    ModelSpec,
    Positive,
    Retries,
    RunFailed,
    Solver,
    Values,
)
from relfw_adapters.command.commands import Commands
from relfw_adapters.files import FileList, inside_run, refuse_overlaps, watched
from relfw_adapters.parsing import number_in
from relfw_adapters.variables import flattened, labels_of, ordered_variables

# The heading of each block, in the standard format and in aprepro's.
_BLOCKS = {
    "variables": "DAKOTA_VARS",
    "functions": "DAKOTA_FNS",
    "derivative_variables": "DAKOTA_DER_VARS",
    "analysis_components": "DAKOTA_AN_COMPS",
    "eval_id": "DAKOTA_EVAL_ID",
    "metadata": "DAKOTA_METADATA",
}
_VALUE, _VALUE_AND_GRADIENT = 1, 3  # as entries of the active set vector


class DakotaSolver(Solver):
    """A Dakota analysis driver, run as Dakota would: driver PARAMETERS_FILE RESULTS_FILE."""

    def __init__(
        self,
        spec: ModelSpec,
        command: Any,
        outputs: list[str],
        format: Literal["standard", "aprepro"] = "standard",
        variables: list[str] | None = None,
        use_gradient: bool = False,
        analysis_components: tuple[str, ...] = (),
        parameters_file: str = "params.in",
        results_file: str = "results.out",
        copy: FileList | None = None,
        link: FileList | None = None,
        environment: dict[str, str | int | float] | None = None,
        timeout: Positive | None = None,
        retries: Retries = 0,
        version: str | None = None,
        keep_runs: bool = False,
        runs_directory: str | None = None,
    ) -> None:
        if spec.gradient_reader is not None:
            raise InputError("A driver needs no [model.gradient]; set use_gradient = true.")
        self._variables = ordered_variables(spec, outputs, variables)
        self._labels, self._format = labels_of(spec, self._variables), format
        self._components, self._files = (
            analysis_components,
            [*map(inside_run, (parameters_file, results_file))],
        )
        self._copies, self._links = watched(copy or [], spec), watched(link or [], spec)
        refuse_overlaps(placed := [*self._copies, *self._links, *self._files])
        self._command = Commands(_words(command), "command", spec, placed)
        if len(self._command.written) > 1:
            raise InputError("command is one driver; call any further programs from it.")
        self._environment = {name: str(value) for name, value in (environment or {}).items()}
        super().__init__(
            spec,
            outputs=outputs,
            uses={*self._variables, *self._command.names},
            gradient="on-request" if use_gradient else None,
            timeout=timeout,
            retries=retries,
            version=version,
            keep_runs=keep_runs,
            runs_directory=runs_directory,
        )

    def fingerprint(self) -> object:
        files = sorted((name, file.digest) for name, file in (self._copies | self._links).items())
        settings = [self._labels, self._format, self._components, self._files]
        return [self._command.fingerprint(), files, sorted(self._environment.items()), settings]

    def render(self, values: Values) -> dict[str, str]:
        return {self._files[0]: self._parameters(values, _VALUE)}

    def run(self, job: Job) -> dict[str, float]:
        for name, source in self._copies.items():
            source.verify()
            source.copy_to(job.directory / name)
        for name, source in self._links.items():
            source.link_to(job.directory / name)
        found = self._values(self._results(job, _VALUE).partition("[")[0])
        for name in self.needed_outputs:
            if not math.isfinite(found[name]):
                raise RunFailed(f"{name} in {self._files[1]} is not a finite number")
        return found

    def differentiate(self, job: Job) -> Derivatives:
        text = self._results(job, _VALUE_AND_GRADIENT).partition("[[")[0]
        rows = [[*map(number_in, row.split())] for row in re.findall(r"\[([^\[\]]*)\]", text)]
        if [len(row) - row.count(None) for row in rows] != [len(self._labels)] * len(self.outputs):
            raise RunFailed(
                f"{self._files[1]} should hold {len(self.outputs)} gradients in [ ], each of "
                f"{len(self._labels)} numbers; if the driver has none, drop use_gradient"
            )
        return {
            name: dict(zip(self._labels, (each for each in row if each is not None), strict=True))
            for name, row in zip(self._values(text.partition("[")[0]), rows, strict=True)
        }

    def _results(self, job: Job, request: int) -> str:
        parameters, results = (job.directory / name for name in self._files)
        parameters.parent.mkdir(parents=True, exist_ok=True)
        parameters.write_bytes(self._parameters(job.values, request).encode())
        results.unlink(missing_ok=True)
        for source in [*self._links.values(), *self._command.programs]:
            source.verify()
        (arguments,) = self._command.render(job.values, job.directory)
        job.execute([*arguments, *self._files], environment=self._environment)
        text = job.read(self._files[1])
        if text.lstrip()[:4].lower() == "fail":
            raise RunFailed(f"the driver wrote {text.strip()[:100]!r}")
        return text

    def _values(self, text: str) -> dict[str, float]:
        """In the file's order. Labels decide only if they are exactly the outputs' names."""
        words = text.split()
        numbers = [number for number in map(number_in, words) if number is not None]
        labels = [word for word in words if number_in(word) is None]
        if len(numbers) != len(self.outputs):
            raise RunFailed(
                f"{self._files[1]} has {len(numbers)} values instead of {len(self.outputs)}, one "
                "for each of outputs"
            )
        names = labels if sorted(labels) == sorted(self.outputs) else self.outputs
        return dict(zip(names, numbers, strict=True))

    def _parameters(self, values: Values, request: int) -> str:
        tags = [
            re.sub(r"\[(\d+)\]$", lambda m: f"_{int(m[1]) + 1}", label) for label in self._labels
        ]
        numbers = [
            n if isinstance(n, int) else f"{n:.16e}" for n in flattened(values, self._variables)
        ]
        quote = '"' * (self._format == "aprepro")
        blocks: list[Sequence[tuple[str, object]]] = [
            [*zip(tags, numbers, strict=True)],
            [(f"ASV_{k}:{name}", request) for k, name in enumerate(self.outputs, 1)],
            [(f"DVV_{k}:{tag}", k) for k, tag in enumerate(tags, 1)],
            [(f"AC_{k}", quote + text + quote) for k, text in enumerate(self._components, 1)],
            [],
            [],
        ]
        lines: list[tuple[str, object]] = []
        for (title, aprepro), block in zip(_BLOCKS.items(), blocks, strict=True):
            lines += [
                (aprepro if quote else title, 1 if title == "eval_id" else len(block)),
                *block,
            ]
        layout = "{{ {0:<15} = {1:>23} }}\n" if quote else "{1:>43} {0}\n"
        return "".join(layout.format(*line) for line in lines)


def _words(command: object) -> object:
    """Dakota's input gives a driver as one text."""
    try:
        return shlex.split(command) if isinstance(command, str) else command
    except ValueError as error:
        raise InputError(f"command cannot be read ({error}); close its quotes.") from None
