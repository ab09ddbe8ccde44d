"""An example plugin. relfw finds this module by its entry point, and calls its hooks."""

import relfw
from relfw_example.json_script import JsonScript
from relfw_example.widened import Widened


@relfw.hookimpl
def relfw_providers():
    return {"json-script": JsonScript}


@relfw.hookimpl
def relfw_estimators():
    return {"widened": Widened}
