"""Stands in for a real solver."""

import json

with open("case.json") as file:
    case = json.load(file)
print(json.dumps({"stretch": case["force"] / case["stiffness"]}))
