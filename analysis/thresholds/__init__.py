"""From trials to thresholds.

Start at `tables.session_thresholds`, which passes the sessions to `estimators`. The psychometric fits are in `yes_no`
and `forced_choice`, whose docstring lists its steps. `screening` then flags doubtful results.
"""
