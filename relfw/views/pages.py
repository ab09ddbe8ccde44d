"""The HTML templates. They escape every value, so that names and solvers' messages stay text."""

import os
import re
from functools import cache
from pathlib import Path
from typing import Any

from relfw.support.errors import InputError

_OTHER_FORMATS = (".pdf", ".doc", ".docx", ".odt", ".xlsx", ".pptx", ".png", ".jpg", ".svg", ".zip")
_UNPRINTABLE = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")


@cache
def _environment() -> Any:
    from jinja2 import Environment, PackageLoader, StrictUndefined  # slow to import

    return Environment(
        loader=PackageLoader("relfw.views", "templates"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )


def check_report_name(path: str | os.PathLike[str]) -> None:
    """HTML under the name of another format is a file that no program opens."""
    if (file := Path(path)).suffix.lower() in _OTHER_FORMATS:
        raise InputError(
            f"The report is a web page, and cannot be written as {file.name}; name it "
            f"{file.stem}.html. For a PDF, open that in a browser and print it: it is laid out "
            "for A4."
        )


def render(template: str, **values: object) -> str:
    return _UNPRINTABLE.sub("\ufffd", _environment().get_template(template).render(values))
