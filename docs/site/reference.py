"""Writes the reference pages from the docstrings and the commands' help.

python docs/site/reference.py
"""

import inspect
import re
from pathlib import Path

import typer

import relfw
from relfw.api.answers import Curve, Optimum, Solution
from relfw.api.sensitivity import Sensitivities
from relfw.cli import app
from relfw.results.sample import WeightedSample

DOCS = Path(__file__).parents[1]
NOTICE = "<!-- Written by site/reference.py. Edit the source, and run that. -->\n"
CALLED = ["Problem", "distribution", "Joint", "copula", "estimate", "sensitivity", "importance"]
CALLED += ["solve", "curve", "optimize", "load_study", "load_result"]
RETURNED = {
    relfw.Result: ["plot", "report", "save", "to_dict"],
    WeightedSample: ["mean", "to_frame"],
    Sensitivities: ["plot", "to_frame"],
    Solution: ["plot", "report", "save"],
    Curve: ["to_frame"],
    Optimum: [],
}
PYTHON = """# Python reference

Look up a function, an argument or a field here. These names stay supported, as do `relfw.catalogue`
and what [plugins](plugins.md) use: `register`, `hookimpl`, `relfw.plugin`, `relfw.kernels` and
`relfw.testing`. All else is internal.

```python
import relfw

print(relfw.__version__)
help(relfw.estimate)
```

Every error is a `RelfwError`. `InputError` means that the problem or a setting is wrong.
`ModelError` means that the model failed, and its `point` holds the inputs.
"""
COMMANDS = """# Command line reference

Look up a command or a flag here. A flag overrides the [study file](study-files.md).

```sh
relfw --version
relfw run -h
```

With `--json`, standard output is one JSON object with a [result's](python.md#result) fields, and
messages go to standard error.

| Exit status | Means |
|---|---|
| 0 | converged, whatever the verdict on a target |
| 1 | the model, the disk or the cluster failed |
| 2 | bad input |
| 3 | finished without converging; for `compare`, without agreement |
| 130 | interrupted |
"""


def table(header, rows):
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join(f"| {' | '.join(line)} |".replace("| --- ", "|---") for line in lines)


def call(name, function):
    signature = inspect.signature(function)
    parameters = [p.replace(annotation=p.empty) for p in signature.parameters.values()]
    shown = [p for p in parameters if p.name != "self"]
    return f"`{name}{signature.replace(parameters=shown, return_annotation=signature.empty)}`"


def described(thing):
    text, *section = re.split(r"\n\n(Args|Attributes):\n", inspect.getdoc(thing))
    if not section:
        return text
    entries = re.findall(r"^    (\w[\w, ]*): (.*(?:\n {8}.*)*)", section[1], re.MULTILINE)
    rows = [[re.sub(r"\w+", r"`\g<0>`", names), " ".join(its.split())] for names, its in entries]
    return f"{text}\n\n{table(['Argument' if section[0] == 'Args' else 'Field', 'Is'], rows)}"


def python_page():
    parts = [NOTICE + PYTHON.rstrip()]
    for name in CALLED:
        thing = getattr(relfw, name)
        parts += [f"## {name}", call(name, thing), described(thing)]
    for kind, names in RETURNED.items():
        parts += [f"## {kind.__name__}", described(kind)]
        methods = [getattr(kind, name) for name in names]
        rows = [[call(m.__name__, m), inspect.getdoc(m).partition("\n")[0]] for m in methods]
        parts += [table(["Method", "Does"], rows)] if rows else []
    return "\n\n".join(parts) + "\n"


def commands(group, prefix):
    for name, command in group.commands.items():
        if hasattr(command, "commands"):
            yield from commands(command, f"{prefix} {name}")
        else:
            yield f"{prefix} {name}", command


def command_page():
    """Each flag stands once, with the commands that take it."""
    rows, flags = [], {}
    for name, command in commands(typer.main.get_command(app), "relfw"):
        options = [each for each in command.params if each.opts[0].startswith("-")]
        words = [name, *(each.name.upper() for each in command.params if each not in options)]
        rows.append([f"`{' '.join(words)}`", " ".join(command.help.split())])
        for option in options:
            flags.setdefault((option.opts[0], option.help), []).append(name.removeprefix("relfw "))
    by_flag = [[f"`{flag}`", text, ", ".join(names)] for (flag, text), names in flags.items()]
    parts = [NOTICE + COMMANDS.rstrip(), "## Commands", table(["Command", "Does"], rows)]
    return "\n\n".join([*parts, "## Flags", table(["Flag", "Means", "Of"], by_flag)]) + "\n"


PAGES = {"python.md": python_page, "command-line.md": command_page}

if __name__ == "__main__":
    for file, page in PAGES.items():
        (DOCS / file).write_text(page(), "utf-8")
