"""The full conformance check of every registered estimator, or of those named.

python tests/benchmarks/conformance.py [METHOD ...]
"""

import sys
import time

from timing import row, table

from relfw.registry.plugins import registry
from relfw.testing import check_estimator

# Rarer failure is beyond the default budget of counting.
SETTINGS = {"monte-carlo": {"pf": (1e-3, 1e-2)}}

if __name__ == "__main__":
    table("Method", "Verdict", "CPU s")
    for name in sys.argv[1:] or [entry.name for entry in registry().entries["method"].values()]:
        start, verdict = time.process_time(), "passes"
        try:
            check_estimator(name, **SETTINGS.get(name, {}))
        except AssertionError as fault:
            verdict = f"FAILS: {fault}"
        row(f"`{name}`", verdict, f"{time.process_time() - start:.0f}")
