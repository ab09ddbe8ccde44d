"""Finished evaluations, kept in a zarr store.

Format 1 is a zarr version 3 store. relfw reads and writes its files itself, so zarr's settings do
not affect it.

- the root: the attributes `format` (`"relfw-cache"`) and `format_version`.
- `seed`: the attribute `seed`.
- `tables/NAME`: the values of one model, or its gradients by the inputs or by the parameters, named
  by its fingerprint. Its attributes are `model`, `kind`, `created`, `version`, `parameters`,
  `inputs` and `outputs`, and `trails` unless an older relfw made it.
- `tables/NAME-HASH`: that model's good runs, if they hold vectors. `outputs` names every component,
  and `widths` gives each output's length. A shorter vector ends in NaN, and a longer one starts
  another such table.
- `tables/NAME/TIME-RANDOM-ROWS`: a segment: a float64 array with one row a point.
- `earlier/NAME`: the attribute `runs`: by table, the keys of the runs that one analysis started
  from.
- `trails/NAME`: what one analysis has asked for: a digest of each of its first 5,000 `batches`, the
  `machine` and versions, and its `restarts`. It holds no run, and is replaced whole before each new
  batch.
- `staging`, `damaged`: writes under way, and segments set aside.

A row has two columns of key (104 bits of the BLAKE2b hash of the inputs' bytes), the number of its
failure or 0, the outputs, and the inputs. Failures count from 1 in the segment's attribute
`failures`, each a cause and a detail. A label stands as a whole number from 2⁴⁸ to 2⁴⁹, negated if
it is a function's or a formula's failure state; the attribute `labels`, if there are any, pairs
each such code with its label. `results_crc32` and `inputs_crc32` check the columns before and from
`first_input_column`. A point may stand twice; its first good row counts, or else its last failure.

Of a table of margins, only the gradient of the member that was asked for is stored, with its number
as the last input.

Nothing is locked, and no run is changed in place. A segment is written in `staging`, flushed and
renamed. Sixteen of like size are merged into one, which is published before they are removed, so
the cost of a write stays flat.
"""
