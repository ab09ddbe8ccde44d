"""`relfw status`"""

import json

from relfw.cli import options
from relfw.cli.terminal import plain_errors, show


def status(study: options.StudyFile, as_json: options.AsJson = False) -> None:
    """Show how far a study has come, from another terminal. Its model is not touched."""
    with plain_errors():
        from relfw.studies.study import cache_of
        from relfw.views.status import read_status, status_summary

        cache, found = cache_of(study), read_status(study)
    if as_json:
        show(json.dumps(found or {"state": "not running"}))
    elif found:
        show(status_summary(found).text())
    else:
        show("It is not running." + " relfw cache info shows its stored runs." * cache.exists())
