"""The `su2` provider."""

import os
import re
import shutil
from collections.abc import Mapping
from typing import Any

import numpy as np

from relfw.plugin import (
    Derivatives,
    InputError,
    Job,
    ModelSpec,
    Number,
    Positive,
    Retries,
    RunFailed,
    Solver,
    Values,
    from_table,
    located,
    read_text,
    unknown,
)
from relfw_adapters.files import FileList, WatchedPath, watched
from relfw_adapters.su2 import results, steps
from relfw_adapters.su2.bumps import BumpOptions, Bumps
from relfw_adapters.su2.config import Config, parse, write
from relfw_adapters.su2.results import COEFFICIENTS, History
from relfw_adapters.templates import Template

Options = dict[str, str | int | float]

_SENSITIVITIES = {"MACH_NUMBER": "Sens_Mach", "AOA": "Sens_AoA"}
# The continuous adjoint's residual may level off near -5; the discrete one starts far lower.
_ADJOINT_RESIDUALS = {"continuous": -5.0, "discrete": -8.0}
# SU2_DOT divides by DV_VALUE, so it must not get the amplitudes, which may be zero.
_PROJECTION_STEP = 0.001


class SU2Solver(Solver):
    """SU2 on your config and mesh, with random options, Hicks–Henne bumps and adjoints."""

    def __init__(
        self,
        spec: ModelSpec,
        config: str,
        mesh: str | None = None,
        options: Options | None = None,
        bumps: dict[str, Any] | None = None,
        outputs: dict[str, str] | None = None,
        adjoint: steps.Adjoint | bool | None = None,
        adjoint_residual: Number | None = None,
        adjoint_options: Options | None = None,
        launcher: tuple[str | int, ...] = (),
        link: FileList | None = None,
        environment: Options | None = None,
        timeout: Positive | None = None,
        retries: Retries = 0,
        version: str | None = None,
        keep_runs: bool = False,
        runs_directory: str | None = None,
    ) -> None:
        if spec.gradient_reader is not None:
            raise InputError("SU2 needs no [model.gradient]; set adjoint = true.")
        self._options = {
            name: _option_template(name, value, spec) for name, value in _upper(options).items()
        }
        self._launcher = [str(word) for word in launcher]
        self._environment = {name: str(value) for name, value in (environment or {}).items()}
        if isinstance(adjoint, bool):
            has_exact = self._found("SU2_CFD_AD") and self._found("SU2_DOT_AD")
            adjoint = ("discrete" if has_exact else "continuous") if adjoint else None
        self._adjoint, self._adjoint_options = adjoint, _upper(adjoint_options)
        self._adjoint_residual = adjoint_residual
        with located(config):
            self._config = parse(read_text(spec.path(config)))
            given = self._config | {name: option.source for name, option in self._options.items()}
            steps.check(given | self._adjoint_options, adjoint)
            if mesh is None and "MESH_FILENAME" not in self._config:
                raise InputError('It names no mesh; add mesh = "..." to [model].')
        beside_config = os.path.join(os.path.dirname(config), self._config.get("MESH_FILENAME", ""))
        mesh_file = WatchedPath(spec.path(mesh or beside_config))
        self._mesh = "mesh_in.cgns" if given.get("MESH_FORMAT") == "CGNS" else "mesh_in.su2"
        self._links = watched(link or [], spec) | {self._mesh: mesh_file}
        self._bumps, self._amplitude_labels = None, []
        if bumps is not None:
            with located("[model.bumps]"):
                self._bumps = Bumps(from_table(BumpOptions, bumps, "the bumps"), mesh_file.path)
                self._amplitude_labels = _amplitude_labels(self._bumps, spec)
        self._marker = self._bumps.marker if self._bumps else None
        self._columns = {name: name for name in COEFFICIENTS}
        self._columns.update(sorted((outputs or {}).items()))

        uses = {name for option in self._options.values() for name in option.names}
        super().__init__(
            spec,
            outputs=list(self._columns),
            uses=uses | set(self._bumps.names if self._bumps else ()),
            gradient="on-request" if adjoint else None,
            timeout=timeout,
            retries=retries,
            version=version,
            keep_runs=keep_runs,
            runs_directory=runs_directory,
        )
        self._sensitivities = self._adjoint_columns(given) if adjoint else {}
        with located(config):  # refuses now any option that SU2 would misread
            write(steps.flow(self._config, self._mesh, self._marker))

    def fingerprint(self) -> object:
        return [
            sorted(item for item in self._config.items() if item[0] != "MESH_FILENAME"),
            sorted((name, option.source) for name, option in self._options.items()),
            sorted((name, file.digest) for name, file in self._links.items()),
            self._bumps and [self._bumps.names, self._bumps.marker, self._bumps.centres],
            [self._columns, sorted(self._environment.items())],
        ]

    def gradient_fingerprint(self) -> object:
        options = sorted(self._adjoint_options.items())
        turns = ["with the axes' turning"] * self._lacks_turning
        return [self._adjoint, self._adjoint_residual, options, self.needed_outputs, *turns]

    def render(self, values: Values) -> dict[str, str]:
        flow = self._flow(values)
        texts = {"direct.cfg": write(flow)}
        if self._bumps is None:
            return texts
        shape = self._bumps.options(self._bumps.amplitudes(values))
        return {"def.cfg": write({**flow, "MESH_FILENAME": self._mesh, **shape})} | texts

    def run(self, job: Job) -> dict[str, float]:
        for name, source in self._links.items():
            source.link_to(job.directory / name)
        texts = self.render(job.values)
        if self._bumps is not None:
            self._bumps.require_thickness(self._bumps.amplitudes(job.values))
            self._execute(job, "SU2_DEF", "def", texts["def.cfg"], steps.DEFORMED_MESH)
        self._execute(job, "SU2_CFD", "direct", texts["direct.cfg"], "history.csv")
        if self._bumps is not None:
            results.require_sound_mesh(job.read("direct.log"), job.read("def.log"))
        history = History(job.read("history.csv"), "history.csv")
        with results.ending_at_residuals(job.directory / "direct.log"):
            advice = "raise ITER, or relax the criterion"
            history.require_convergence(self._flow(job.values), advice)
        for name, column in self._columns.items():
            if name not in COEFFICIENTS and not history.has(column):
                raise InputError(f"history.csv has no column {column!r}; add its HISTORY_OUTPUT.")
            if name in self.needed_outputs and not np.isfinite(history.last(column)):
                raise RunFailed(f"history.csv has no finite {column}")
        return {name: history.last(column) for name, column in self._columns.items()}

    def differentiate(self, job: Job) -> Derivatives:
        _copy(job, "restart_flow.dat", "solution_flow.dat")
        return {name: self._solve_adjoint(job, self._columns[name]) for name in self.needed_outputs}

    def _solve_adjoint(self, job: Job, column: str) -> dict[str, float]:
        assert self._adjoint is not None
        objective, suffix = COEFFICIENTS[column]
        residual = self._adjoint_residual
        config = steps.adjoint(
            self._flow(job.values),
            self._adjoint,
            objective,
            _ADJOINT_RESIDUALS[self._adjoint] if residual is None else residual,
            self._adjoint_options,
        )
        ending = "_AD" if self._adjoint == "discrete" else ""
        (job.directory / "surface_adjoint.csv").unlink(missing_ok=True)  # left by another objective
        self._execute(job, f"SU2_CFD{ending}", "adjoint", write(config), "history_adj.csv")
        history = History(job.read("history_adj.csv"), "history_adj.csv")
        with results.ending_at_residuals(job.directory / "adjoint.log"):
            advice = "raise adjoint_residual, or if it grew, lower the adjoint's CFL number"
            history.require_convergence(config, advice)
        parts = [
            (name, history.last(sensitivity)) for sensitivity, name in self._sensitivities.items()
        ]
        if self._lacks_turning:
            flow = History(job.read("history.csv"), "history.csv")
            parts.append((self._sensitivities["Sens_AoA"], results.turning(flow, column)))
        if self._bumps is not None:
            if self._adjoint == "discrete":
                _copy(job, f"restart_adj_{suffix}.dat", f"solution_adj_{suffix}.dat")
            shape = self._bumps.options([_PROJECTION_STEP] * self._bumps.count)
            self._execute(job, f"SU2_DOT{ending}", "dot", write({**config, **shape}), "of_grad.dat")
            gradient = results.projected_gradient(job.read("of_grad.dat"), self._bumps.count)
            parts += zip(self._amplitude_labels, gradient, strict=True)
        derivatives: dict[str, float] = {}
        for label, part in parts:  # one input may act in several places
            derivatives[label] = derivatives.get(label, 0.0) + part
        return derivatives

    def _execute(self, job: Job, program: str, step: str, config: str, product: str) -> None:
        for source in self._links.values():
            source.verify()
        (job.directory / f"{step}.cfg").write_bytes(config.encode())
        (job.directory / product).unlink(missing_ok=True)
        arguments = [*self._launcher, self._program(program), f"{step}.cfg"]
        try:
            job.execute(arguments, environment=self._environment, log=step)
        except RunFailed:
            if not job.timed_out:  # after a timeout, the signal in the log is relfw's own
                results.raise_reported_error(job.read(f"{step}.log"), job.read(f"{step}.err"))
            raise
        results.raise_reported_error(job.read(f"{step}.log"), job.read(f"{step}.err"))
        if not (job.directory / product).exists():
            raise RunFailed(f"{program} did not write {product}")

    @property
    def _lacks_turning(self) -> bool:
        """The discrete adjoint's derivative by AOA holds the axes of lift and drag fixed."""
        return self._adjoint == "discrete" and "Sens_AoA" in self._sensitivities

    def _found(self, name: str) -> str | None:
        """Find a program in SU2_RUN, as SU2's own scripts do, and then on the PATH."""
        variables = {**os.environ, **self._environment}
        for candidate in (os.path.join(variables.get("SU2_RUN", ""), name), name):
            if found := shutil.which(candidate, path=variables.get("PATH")):
                return os.path.abspath(found)
        return None

    def _program(self, name: str) -> str:
        if found := self._found(name):
            return found
        if self._launcher:  # it may run in a container, or on another machine
            return name
        raise InputError(f"{name} was not found; put it on the PATH, or set SU2_RUN to its folder.")

    def _flow(self, values: Values) -> steps.Step:
        options = {name: option.render(values) for name, option in self._options.items()}
        return steps.flow(self._config | options, self._mesh, self._marker)

    def _adjoint_columns(self, config: Config) -> dict[str, str]:
        """The input behind each column of sensitivities; refuses what the adjoint cannot give."""
        remedy = "remove adjoint, and finite differences will be used"
        for name in self.needed_outputs:
            if self._columns[name] not in COEFFICIENTS:
                raise InputError(f"SU2's adjoint is not run for {name!r}; {remedy}.")
        columns = {}
        for name, option in self._options.items():
            bare = re.fullmatch(r"\{\{\s*(\w+(?:\[\d+\])?)\s*\}\}", option.source.strip())
            is_initial_guess = name == "AOA" and config.get("FIXED_CL_MODE") == "YES"
            if bare and option.names and name in _SENSITIVITIES and not is_initial_guess:
                columns[_SENSITIVITIES[name]] = bare[1]
            elif not option.names.isdisjoint(self.spec.layout.columns):
                raise InputError(
                    f"SU2's adjoint gives no derivative by {name} as written here, only by bumps, "
                    f"and by a MACH_NUMBER or free AOA that is exactly an input; {remedy}."
                )
        return columns


def _upper(options: Mapping[str, object] | None) -> Config:
    upper = {name.upper(): str(value) for name, value in (options or {}).items()}
    for name in steps.MANAGED.intersection(upper):
        raise InputError(f"relfw sets {name} for each step; remove it from the study's options.")
    return upper


def _option_template(name: str, value: str, spec: ModelSpec) -> Template:
    is_name = value in spec.layout.labels or value in spec.parameters
    return Template(f"{{{{ {value} }}}}" if is_name else value, name, spec, inline=True)


def _amplitude_labels(bumps: Bumps, spec: ModelSpec) -> list[str]:
    labels: list[str] = []
    for name in bumps.names:
        if name not in spec.layout.columns and name not in spec.parameters:
            raise unknown("input", name, [*spec.layout.columns, *spec.parameters])
        labels += [name] if name in spec.parameters else spec.layout.only([name]).labels
    if len(labels) != bumps.count or not labels:
        raise InputError(
            f"There are {bumps.count} bumps and {len(labels)} amplitudes; make lower and upper "
            "add up to the input's size."
        )
    return labels


def _copy(job: Job, source: str, target: str) -> None:
    if not (job.directory / source).exists():
        raise RunFailed(f"{source} was not written")
    shutil.copyfile(job.directory / source, job.directory / target)
