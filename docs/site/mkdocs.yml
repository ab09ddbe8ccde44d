# mkdocs build -f docs/site/mkdocs.yml
site_name: relfw
docs_dir: ..
site_dir: ../../dist/manual
use_directory_urls: false
strict: true
theme:
  name: readthedocs
  highlightjs: false  # it would be fetched from another host
extra_css: [site/tables.css]
exclude_docs: |
  /site/*.py
  /site/*.yml
  __pycache__/
  *.cache/
  *.runs/
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
nav:
  - index.md
  - Tutorials:
      - first-analysis.md
      - solver-tutorial.md
      - sizing-tutorial.md
  - How to:
      - inputs.md
      - dependence.md
      - random-fields.md
      - functions.md
      - systems.md
      - labels.md
      - solvers.md
      - su2.md
      - interfaces.md
      - failed-runs.md
      - cache.md
      - parallel.md
      - results.md
      - sensitivities.md
      - design.md
  - Explanation:
      - auto.md
      - methods.md
      - migrating.md
      - benchmarks.md
      - speed.md
  - Reference:
      - python.md
      - command-line.md
      - study-files.md
      - glossary.md
      - references.md
  - Extending:
      - plugins.md
      - conformance.md
      - architecture.md
      - contributing.md
