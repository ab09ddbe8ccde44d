"""One simulation, as a program: it reads request.json and writes reply.json.

In a process of its own, an FMU that hangs or crashes takes nothing else with it.
"""

import json
import os
from pathlib import Path

if __name__ == "__main__":
    import fmpy

    request = json.loads(Path("request.json").read_text("utf-8"))
    folder = fmpy.extract(request.pop("file"), os.path.abspath("fmu"))
    rows = fmpy.simulate_fmu(folder, validate=False, **request)
    reply = {name: rows[name].astype(float).tolist() for name in rows.dtype.names}
    Path("reply.json").write_text(json.dumps(reply), "utf-8")
