"""The `fmu` provider."""

import json
import math
import sys
from pathlib import Path
from typing import Any

from relfw.plugin import (
    InputError,
    Job,
    ModelSpec,
    Number,
    Positive,
    Retries,
    RunFailed,
    Solver,
    Values,
    unknown,
)
from relfw_adapters.files import WatchedPath
from relfw_adapters.variables import flattened, labels_of

_SETTABLE = ("parameter", "input", "structuralParameter")


class FMUSolver(Solver):
    """An FMU. Inputs and parameters set its variables of the same names."""

    def __init__(
        self,
        spec: ModelSpec,
        file: str,
        outputs: list[str],
        names: dict[str, str] | None = None,
        stop_time: Number | None = None,
        step: Positive | None = None,
        history: bool = False,
        timeout: Positive | None = None,
        retries: Retries = 0,
        version: str | None = None,
        keep_runs: bool = False,
        runs_directory: str | None = None,
    ) -> None:
        self._file, self._history, self._names = WatchedPath(spec.path(file)), history, names or {}
        description = _description(self._file.path)
        variables = {each.name: each for each in description.modelVariables}
        settable = [name for name, each in variables.items() if each.causality in _SETTABLE]
        own = {name: labels_of(spec, [name]) for name in [*spec.layout.columns, *spec.parameters]}
        known = [*outputs, *(label for labels in own.values() for label in labels)]
        for name, theirs in self._names.items():
            if name not in known:
                raise unknown("input or output", name, known, "names")
            if name not in outputs and theirs not in settable:
                raise unknown("parameter or input", theirs, settable, "the FMU")
        for name in outputs:  # FMPy would drop it with no word
            if self._theirs(name) not in variables:
                raise unknown("variable", self._theirs(name), variables, "the FMU")
        self._variables = [
            name for name, labels in own.items() if any(self._theirs(k) in settable for k in labels)
        ]
        self._set = [self._theirs(label) for label in labels_of(spec, self._variables)]
        if not self._set or not set(self._set) <= set(settable):
            raise InputError(
                f"The FMU takes {', '.join(settable[:20]) or 'nothing'}. Give the inputs those "
                'names, each component of a vector too, or pair them: names = { E = "beam.E" }.'
            )
        usual = description.defaultExperiment
        start = float(getattr(usual, "startTime", None) or 0)
        stop = (
            float(getattr(usual, "stopTime", None) or start + 1) if stop_time is None else stop_time
        )
        if not stop > start:
            raise InputError(f"stop_time should be after the FMU's start, which is {start:g}.")
        self._times = {"start_time": start, "stop_time": stop, "output_interval": step}
        super().__init__(
            spec,
            outputs=outputs,
            uses=self._variables,
            timeout=timeout,
            retries=retries,
            version=version,
            keep_runs=keep_runs,
            runs_directory=runs_directory,
        )

    def is_vector(self, output: str) -> bool:
        return self._history

    def fingerprint(self) -> object:
        pairs = sorted(zip(labels_of(self.spec, self._variables), self._set, strict=True))
        return [
            self._file.digest,
            pairs,
            [*map(self._theirs, self.outputs)],
            self._times,
            self._history,
        ]

    def render(self, values: Values) -> dict[str, str]:
        return {"The start values": json.dumps(self._start_values(values), indent=1)}

    def run(self, job: Job) -> dict[str, float | list[float]]:
        self._file.verify()
        request: dict[str, Any] = {
            "file": str(self._file.path),
            "start_values": self._start_values(job.values),
            "output": [*dict.fromkeys(map(self._theirs, self.outputs))],
            **self._times,
        }
        (job.directory / "request.json").write_text(json.dumps(request), "utf-8")
        job.execute([sys.executable, "-P", str(Path(__file__).with_name("simulate.py"))])
        reply = json.loads(job.read("reply.json"))
        times, stop = reply["time"], request["stop_time"]
        # A step that the FMU refuses ends the simulation with no error.
        if len(times) < 2 or stop - times[-1] > 1e-3 * (stop - times[0]) / len(times):
            raise RunFailed(f"the FMU stopped at time {max(times, default=0):g}, before {stop:g}")
        found = {name: reply[self._theirs(name)] for name in self.outputs}
        for name in self.needed_outputs:
            if not math.isfinite(found[name][-1]):
                raise RunFailed(f"the FMU's {name} is not finite")
        return {name: own if self._history else own[-1] for name, own in found.items()}

    def _theirs(self, name: str) -> str:
        return self._names.get(name, name)

    def _start_values(self, values: Values) -> dict[str, float]:
        return dict(zip(self._set, flattened(values, self._variables), strict=True))


def _description(path: Path) -> Any:
    try:
        import fmpy
    except ImportError:
        raise InputError("An FMU needs FMPy; install it with: pip install fmpy") from None
    try:
        return fmpy.read_model_description(str(path), validate=False)
    except Exception as error:  # FMPy raises bare ones
        raise InputError(f"{path} is not an FMU ({str(error)[:200]}); export it again.") from None
