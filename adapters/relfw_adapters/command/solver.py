"""The `command` provider."""

import math
import shlex
import stat
from collections.abc import Hashable, Mapping, Set
from dataclasses import replace
from typing import Any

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
    from_table,
    located,
    read_text,
)
from relfw_adapters.command.commands import Commands
from relfw_adapters.command.outputs import Output, compiled_regex
from relfw_adapters.command.readers import JsonReader, ListReader, RegexReader
from relfw_adapters.files import FileList, by_name, inside_run, is_within, refuse_overlaps, watched
from relfw_adapters.templates import Template

Environment = dict[str, str | int | float]
# From 126 on, a shell says that it could not start a program, or that a signal ended it.
_OWN_EXIT_CODES = tuple(range(126))


class CommandSolver(Solver):
    """Any program: fills in templates, runs it in a new directory, and reads its outputs."""

    def __init__(
        self,
        spec: ModelSpec,
        command: Any,
        outputs: dict[str, Any],
        templates: FileList | None = None,
        copy: FileList | None = None,
        link: FileList | None = None,
        stdin: str | None = None,
        environment: Environment | None = None,
        exit_codes: tuple[int, ...] | None = None,
        error_pattern: str | None = None,
        logs: tuple[str, ...] = (),
        gradient_command: Any = None,
        timeout: Positive | None = None,
        retries: Retries = 0,
        version: str | None = None,
        keep_runs: bool = False,
        runs_directory: str | None = None,
    ) -> None:
        self._copies, self._links = watched(copy or [], spec), watched(link or [], spec)
        paths = by_name(templates or [], suffixes=(".j2", ".jinja", ".jinja2"))
        self._stdin = stdin and inside_run(stdin)
        if self._stdin and not is_within(self._stdin, [*paths, *self._copies, *self._links]):
            paths[self._stdin] = self._stdin
        self._templates: dict[str, Template] = {}
        for name, path in paths.items():
            with located(f"The template {path}"):
                text = read_text(spec.path(path))
            self._templates[name] = Template(text, f"the template {path}", spec)
        self._scripts = {n for n, p in paths.items() if spec.path(p).stat().st_mode & stat.S_IXUSR}
        placed = [*self._templates, *self._copies, *self._links]
        refuse_overlaps(placed)

        reader = spec.gradient_reader
        self._logs = [inside_run(log) for log in logs]
        self._outputs: dict[str, Output] = {}
        for name, table in outputs.items():
            with located(f"[model.outputs.{name}]"):
                self._outputs[name] = _output(name, table, spec)
        files = [output.file for output in self._outputs.values()]
        files.append(reader.file if reader else None)
        self._results = {inside_run(file) for file in files if file} | set(self._logs)
        self._refuse_writing_through_links()

        placed += self._results
        self._commands = Commands(command, "command", spec, placed)
        self._gradient_commands = None
        if gradient_command is not None:
            if reader is None:
                raise InputError("gradient_command needs a table [model.gradient] with a reader.")
            self._gradient_commands = Commands(gradient_command, "gradient_command", spec, placed)
        self._environment = {
            name: Template(str(value), f"the variable {name}", spec, inline=True)
            for name, value in (environment or {}).items()
        }
        self._error_pattern = compiled_regex(error_pattern) if error_pattern else None

        users = [self._commands, self._gradient_commands, *self._templates.values()]
        users += self._environment.values()
        super().__init__(
            spec,
            outputs=sorted(self._outputs),
            text_outputs=[name for name, output in self._outputs.items() if output.text],
            uses={name for user in users if user is not None for name in user.names},
            gradient="on-request" if gradient_command else "with-run" if reader else None,
            timeout=timeout,
            retries=retries,
            version=version,
            keep_runs=keep_runs,
            runs_directory=runs_directory,
        )
        self._reads_status = any(self._outputs[name].exit_status for name in self.needed_outputs)
        usual_codes = _OWN_EXIT_CODES if self._reads_status else (0,)
        self._exit_codes = usual_codes if exit_codes is None else exit_codes
        alone = self._outputs.get(str(spec.limit_state).strip())
        if alone and alone.exit_status:
            _refuse_other_statuses(spec.failure_states or frozenset(), self._exit_codes)

    def is_vector(self, output: str) -> bool | None:
        return self._outputs[output].is_vector

    def fingerprint(self) -> object:
        return [
            self._commands.fingerprint(),
            sorted((name, template.source) for name, template in self._templates.items()),
            sorted((name, file.digest) for name, file in (self._copies | self._links).items()),
            sorted((name, template.source) for name, template in self._environment.items()),
            [_settings(self._outputs[name]) for name in self.outputs],
            [self._stdin, sorted(self._exit_codes), sorted(self._logs)],
            self._error_pattern and self._error_pattern.pattern,
            *["a status ends the chain"] * (self._reads_status and len(self._commands.written) > 1),
        ]

    def gradient_fingerprint(self) -> object:
        commands, reader = self._gradient_commands, self.spec.gradient_reader
        is_built_in = type(reader) in (JsonReader, ListReader, RegexReader)
        return [commands and commands.fingerprint(), _settings(reader) if is_built_in else reader]

    def render(self, values: Values) -> dict[str, str]:
        variables = [f"{n}={shlex.quote(v)}" for n, v in self._variables(values).items()]
        lines = [" ".join([*variables, shlex.join(args)]) for args in self._commands.render(values)]
        texts = {name: template.render(values) for name, template in self._templates.items()}
        return texts | {"The command": "\n".join(lines)}

    def run(self, job: Job) -> dict[str, float | str | list[float]]:
        texts = self._place_files(job)
        status = self._execute(self._commands, job)
        for name in {output.file for output in self._outputs.values()} & set(texts):
            if name is not None and job.read(name) == texts[name]:
                raise RunFailed(f"{name} is stale: the solver left it as the template gave it")
        return {name: self._read(name, job, status) for name in self._outputs}

    def differentiate(self, job: Job) -> Derivatives:
        if self._gradient_commands is not None:
            self._execute(self._gradient_commands, job)
        assert self.spec.gradient_reader is not None
        inputs = self.spec.layout.only([n for n in self.spec.layout.columns if n in job.values])
        parameters = [name for name in self.spec.parameters if name in job.values]
        return self.spec.gradient_reader.read(job, self.outputs, [*inputs.labels, *parameters])

    def _read(self, name: str, job: Job, status: int) -> float | str | list[float]:
        try:
            return self._outputs[name].read(job, name, status)
        except RunFailed:
            # A run that says "no convergence" has given its answer, and may have no other.
            if name in self.needed_outputs or not (self._reads_status or self.text_outputs):
                raise
            return math.nan

    def _refuse_writing_through_links(self) -> None:
        for name in [*self._results, *self._templates, *self._copies, *self._links]:
            others = [link for link in self._links if link != name or name in self._results]
            if is_within(name, others):
                raise InputError(
                    f"{name!r} would be written through a link, into a place that all runs share; "
                    "use copy instead of link."
                )

    def _place_files(self, job: Job) -> dict[str, str]:
        for name, source in self._copies.items():
            source.verify()
            source.copy_to(job.directory / name)
            source.verify()
        for name in self._results:  # a copied result would pass for a new one
            (job.directory / name).unlink(missing_ok=True)
        for name, source in self._links.items():
            source.link_to(job.directory / name)
        texts = {name: template.render(job.values) for name, template in self._templates.items()}
        for name, text in texts.items():
            path = job.directory / name
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(text.encode())
            if name in self._scripts:
                path.chmod(path.stat().st_mode | stat.S_IXUSR)
        return texts

    def _variables(self, values: Values) -> Mapping[str, str]:
        return {name: template.render(values) for name, template in self._environment.items()}

    def _execute(self, commands: Commands, job: Job) -> int:
        """Returns the last exit status. If that is an output, one that is not 0 skips the rest."""
        shared, status = [*self._links.values(), *commands.programs], 0
        for arguments in commands.render(job.values, job.directory):
            for source in shared:
                source.verify()
            status = job.execute(
                arguments,
                environment=self._variables(job.values),
                stdin=self._stdin,
                exit_codes=self._exit_codes,
            )
            self._look_for_errors(job)
            if status and self._reads_status:
                break
        for source in shared:
            source.verify()
        return status

    def _look_for_errors(self, job: Job) -> None:
        if self._error_pattern is None:
            return
        for name in ["relfw.log", "relfw.err", *self._logs]:
            text = job.read(name) if (job.directory / name).exists() else ""
            if text and (found := self._error_pattern.search(text)):
                line = text[text.rfind("\n", 0, found.start()) + 1 :].partition("\n")[0]
                raise RunFailed(f"{name} matches error_pattern: {line.strip()[:200]!r}")


def _output(name: str, table: object, spec: ModelSpec) -> Output:
    """With failure states, an output that is a whole limit state is read as a label."""
    output, given = from_table(Output, table, "an output"), spec.limit_state
    formulas = given.values() if isinstance(given, Mapping) else [given]
    if name not in (str(formula).strip() for formula in formulas):
        return output
    if output.exit_status and spec.failure_states is None:
        raise InputError(
            "An exit status of 0 would read as failure; list those that mean failure in "
            "failure_states, above the first table."
        )
    is_word = not (output.exit_status or output.is_vector) and output.match in (
        None,
        "first",
        "last",
    )
    is_label = spec.failure_states is not None and is_word
    return replace(output, text=True) if is_label and output.text is None else output


def _refuse_other_statuses(failure_states: Set[Hashable], codes: tuple[int, ...]) -> None:
    for state in failure_states:
        if str(state) not in map(str, codes):
            raise InputError(
                f"failure_states has {state!r}, which is no exit status that counts as a label; "
                "list numbers from exit_codes (0 to 125 by default). To count a crash as a "
                'failure, set on_error = "fail".'
            )


def _settings(options: object) -> object:
    """The options that were given. Leaving out the rest keeps fingerprints as options are added."""
    given = [(name, value) for name, value in vars(options).items() if value is not None]
    return [type(options).__name__, sorted(given)]
