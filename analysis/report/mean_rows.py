"""The rows of a table of the sets' means, as text."""

import math

import pandas as pd

from analysis.common.schema import FACTORS, cell_of
from analysis.report import apa
from experiment.sets import describe_set


def mean_rows(thresholds: pd.DataFrame, means: pd.DataFrame) -> list[tuple[str, ...]]:
    """Each set's name, count, mean and interval. A column `asked` adds the count of those who were tested."""
    varied = [name for name in FACTORS if thresholds[name].nunique() > 1]
    return [
        (
            ", ".join(filter(None, [*(row[name] for name in varied), describe_set(*cell_of(row))])),
            f"{row['n']:g}"
            + f" + {row['bounds']} bound(s)" * bool(row["bounds"])
            + f", of {row.get('asked')}" * (row.get("asked", 0) > row["n"] + row["bounds"]),
            apa.BOUND_SIGNS[row["side"]] + apa.number(row["threshold"]),
            apa.interval(None if math.isnan(row["low"]) else (row["low"], row["high"])),
        )
        for row in means.to_dict("records")
    ]
