"""Fails on any import circle. import-linter overlooks those through a package's __init__."""

from graphlib import TopologicalSorter

import grimp

graph = grimp.build_graph("relfw", "relfw_plugins", "relfw_adapters", cache_dir=None)
TopologicalSorter({m: graph.find_modules_directly_imported_by(m) for m in graph.modules}).prepare()
