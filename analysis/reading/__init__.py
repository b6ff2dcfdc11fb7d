"""Read datasets and other labs' tables. Start at `inputs.read_inputs`.

`files` opens each file as a `table.TextTable`, whose columns `headers` recognises. `trial_tables`, `threshold_tables`
or `rating_tables` then parses its cells into rows. What needs all files at once comes last: `factors`,
`choice_direction` and `rating_scale`.
"""
