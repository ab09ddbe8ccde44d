"""A solver provider. relfw adds the run's directory, the cache, workers and failed runs."""

import json
import sys

from relfw.plugin import Job, ModelSpec, Positive, RunFailed, Solver, located, read_text


class JsonScript(Solver):
    """A Python script that reads case.json, and prints its outputs as JSON."""

    def __init__(
        self, spec: ModelSpec, script: str, outputs: list[str], timeout: Positive = 60
    ) -> None:
        super().__init__(spec, outputs=outputs, uses=spec.layout.columns, timeout=timeout)
        with located(script):
            # Read once, so that an edit during the analysis cannot mix two models.
            self.source = read_text(spec.path(script))

    def fingerprint(self) -> object:
        return [self.source, self.outputs]

    def run(self, job: Job) -> dict[str, float]:
        (job.directory / "case.json").write_text(json.dumps(dict(job.values)))
        (job.directory / "script.py").write_text(self.source, "utf-8")
        job.execute([sys.executable, "script.py"])
        try:
            printed = json.loads(job.read())
            return {name: float(printed[name]) for name in self.outputs}
        except (ValueError, KeyError, TypeError) as error:
            raise RunFailed(f"the script did not print its outputs as JSON ({error!r})") from None
