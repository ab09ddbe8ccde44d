"""The `umbridge` provider: a model behind a server of the UM-Bridge protocol, version 1.0."""

import http.client
import json
import math
import re
import time
from collections.abc import Sequence
from contextlib import closing, suppress
from dataclasses import dataclass
from itertools import accumulate, pairwise
from typing import Any
from urllib.parse import urlsplit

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
    WorkerError,
    unknown,
)
from relfw_adapters.variables import flattened, labels_of, ordered_variables

_CONNECTING_SECONDS = 10.0
_MOST_BYTES = 64_000_000
_KEPT = "Finished runs are kept, so the same command goes on."
# The reference server writes these as Python prints them, which is no JSON.
_NOT_FINITE = re.compile(r"(?<=[\[,\s])-?(nan|inf)(?=[\],\s])")


@dataclass(frozen=True)
class _Server:
    url: str

    def __post_init__(self) -> None:
        with suppress(ValueError):
            parts = urlsplit(self.url)
            is_plain = not (parts.username or parts.query or re.search(r"[^!-~]", self.url))
            if (
                parts.scheme in ("http", "https")
                and parts.hostname
                and parts.port != 0
                and is_plain
            ):
                return
        raise InputError('url should be a server\'s address, such as "http://localhost:4242".')

    def ask(self, path: str, body: object, key: str, timeout: float | None) -> Any:
        """The reply's entry `key`. Only the model's own fault, or its slowness, is a RunFailed."""
        status, text = self._exchange(path, body, timeout)
        try:
            reply = json.loads(_NOT_FINITE.sub("NaN", text))
        except (ValueError, RecursionError):
            reply = None
        if status == 200 and isinstance(reply, dict) and key in reply:
            return reply[key]
        said = repr(reply.get("error", reply) if isinstance(reply, dict) else text.strip())[:300]
        if status == 400:
            raise InputError(f"The server at {self.url} refuses {path}: {said}. Check [model].")
        if status == 500:
            raise RunFailed(f"the server answered {path} with an error: {said}")
        raise self.nonsense(path, f"status {status} and {said}")

    def nonsense(self, path: str, reply: str) -> WorkerError:
        return WorkerError(
            f"The server at {self.url} answered {path} with {reply}, which UM-Bridge does not "
            f"allow; check the url and the server. {_KEPT}"
        )

    def _exchange(self, path: str, body: object, timeout: float | None) -> tuple[int, str]:
        parts, deadline = urlsplit(self.url), time.monotonic() + (timeout or math.inf)
        kind = (
            http.client.HTTPSConnection if parts.scheme == "https" else http.client.HTTPConnection
        )
        is_connected, data = False, bytearray()
        try:
            with closing(kind(parts.netloc, timeout=_CONNECTING_SECONDS)) as connection:
                connection.connect()
                is_connected = True
                connection.sock.settimeout(timeout)
                connection.request(
                    "GET" if body is None else "POST",
                    parts.path.rstrip("/") + path,
                    None if body is None else json.dumps(body),
                    {"Content-Type": "application/json"},
                )
                with connection.getresponse() as reply:
                    while len(data) <= _MOST_BYTES and (piece := reply.read1(1 << 16)):
                        data += piece
                        if time.monotonic() > deadline:
                            raise TimeoutError
                    return reply.status, data.decode(errors="replace")
        except (OSError, http.client.HTTPException) as error:
            if is_connected and isinstance(error, TimeoutError):
                raise RunFailed(f"{path} timed out after {timeout:g} s") from None
            raise WorkerError(
                f"The server at {self.url} {'broke off' if is_connected else 'cannot be reached'} "
                f"({str(error)[:200]!r}); start it, or check the url. {_KEPT}"
            ) from None


class UMBridgeSolver(Solver):
    """A model behind a UM-Bridge server, with its gradient if it has one."""

    def __init__(
        self,
        spec: ModelSpec,
        url: str,
        outputs: list[str],
        name: str | None = None,
        config: dict[str, Any] | None = None,
        variables: list[str] | None = None,
        use_gradient: bool = True,
        timeout: Positive | None = None,
        retries: Retries = 0,
        version: str | None = None,
    ) -> None:
        self._server, self._variables = _Server(url), ordered_variables(spec, outputs, variables)
        self._labels, self._config = labels_of(spec, self._variables), config or {}
        try:
            json.dumps(self._config, allow_nan=False)
            self._name = self._model_name(name)
            self._inputs, self._outputs = map(self._sizes, ("Input", "Output"))
            support = self._ask("/ModelInfo", "support", _CONNECTING_SECONDS)
        except RunFailed as error:
            raise WorkerError(
                f"The server at {url} does not describe its model: {error}."
            ) from None
        except TypeError:
            raise InputError("config may hold numbers, texts, lists and tables only.") from None
        if sum(self._inputs) != len(self._labels):
            raise InputError(
                f"The model takes {sum(self._inputs):,} numbers, and the study gives it "
                f"{len(self._labels):,}: {', '.join(self._variables[:12])}. List them in variables."
            )
        if len(outputs) not in (sum(self._outputs), len(self._outputs)):
            raise InputError(
                f"The model gives vectors of sizes {self._outputs[:12]}, and outputs has "
                f"{len(outputs)} names; name each number, or each vector."
            )
        sizes = self._outputs if len(outputs) < sum(self._outputs) else [1] * len(outputs)
        self._places: dict[str, slice] = dict(zip(outputs, _slices(sizes), strict=True))
        super().__init__(
            spec,
            outputs=outputs,
            uses=self._variables,
            timeout=timeout,
            retries=retries,
            version=version,
        )
        has_one = isinstance(support, dict) and support.get("Gradient") is True
        if use_gradient and has_one and not any(map(self.is_vector, self.needed_outputs)):
            self.gradient, self.has_gradient = "on-request", True

    def is_vector(self, output: str) -> bool:
        return bool(self._places[output].stop - self._places[output].start > 1)

    def fingerprint(self) -> object:
        """Many servers call their model "forward", so only a version frees it from its address."""
        address = None if self.version else self._server.url.rstrip("/")
        return [address, self._name, json.dumps(self._config, sort_keys=True), self._labels]

    def gradient_fingerprint(self) -> object:
        return self.needed_outputs

    def render(self, values: Values) -> dict[str, str]:
        return {"The input": json.dumps(self._input(values))}

    def run(self, job: Job) -> dict[str, float | list[float]]:
        (job.directory / "input.json").write_text(json.dumps(point := self._input(job.values)))
        reply = self._ask("/Evaluate", "output", self.timeout, input=point)
        numbers = self._numbers("/Evaluate", reply, self._outputs)
        for name in self.needed_outputs:
            if not all(map(math.isfinite, numbers[self._places[name]])):
                raise RunFailed(f"the server gave a {name} that is not finite")
        return {
            n: numbers[at] if self.is_vector(n) else numbers[at][0]
            for n, at in self._places.items()
        }

    def differentiate(self, job: Job) -> Derivatives:
        found, point = {}, self._input(job.values)
        for name in self.needed_outputs:
            place = self._places[name].start
            vector, own = next(
                (k, s) for k, s in enumerate(_slices(self._outputs)) if place < s.stop
            )
            sens = [float(k == place) for k in range(own.start, own.stop)]
            replies = [
                self._ask(
                    "/Gradient",
                    "output",
                    self.timeout,
                    input=point,
                    outWrt=vector,
                    inWrt=k,
                    sens=sens,
                )
                for k in range(len(self._inputs))
            ]
            slopes = self._numbers("/Gradient", replies, self._inputs)
            found[name] = dict(zip(self._labels, slopes, strict=True))
        return found

    def _ask(self, path: str, key: str, timeout: float | None, **fields: object) -> Any:
        body = {"name": self._name, "config": self._config, **fields}
        return self._server.ask(path, body, key, timeout)

    def _model_name(self, name: str | None) -> str:
        models = self._server.ask("/Info", None, "models", _CONNECTING_SECONDS)
        if not (isinstance(models, list) and models and all(isinstance(m, str) for m in models)):
            raise self._server.nonsense("/Info", f"{models!r:.200}")
        if name is None and len(models) > 1:
            raise InputError(f"The server has several models; give one as name: {models!r:.200}.")
        if name not in (None, *models):
            raise unknown("model", name, models, "the server")
        return name or str(models[0])

    def _sizes(self, kind: str) -> list[int]:
        sizes = self._ask(f"/{kind}Sizes", f"{kind.lower()}Sizes", _CONNECTING_SECONDS)
        if not (isinstance(sizes, list) and sizes and all(type(n) is int and n > 0 for n in sizes)):
            raise self._server.nonsense(f"/{kind}Sizes", f"{sizes!r:.200}")
        return sizes

    def _input(self, values: Values) -> list[list[float]]:
        numbers = flattened(values, self._variables)
        return [numbers[part] for part in _slices(self._inputs)]

    def _numbers(self, path: str, vectors: Any, sizes: Sequence[int]) -> list[float]:
        with suppress(TypeError, OverflowError):
            numbers = [number for vector in vectors for number in vector]
            if [*map(len, vectors)] == [*sizes] and {*map(type, numbers)} <= {
                int,
                float,
                type(None),
            }:
                return [math.nan if number is None else float(number) for number in numbers]
        raise self._server.nonsense(path, f"{vectors!r:.200}")


def _slices(sizes: Sequence[int]) -> list[slice]:
    return [slice(*ends) for ends in pairwise([0, *accumulate(sizes)])]
