"""The hooks, under the name that pluggy's users look for. `relfw.registry.hooks` has them."""

from relfw.registry.hooks import *  # noqa: F403
