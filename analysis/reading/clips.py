"""Settle what the tables of a study of clips must agree on."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from analysis.common.schema import CELL, CLIP_PATTERN
from critfps import InputError
from experiment.sets import describe_set

_SAME_SPEED_SHARE = 0.02  # two computers may measure one clip a little differently


def settle_clips(frames: Sequence[pd.DataFrame]) -> bool:
    """Whether the rows are of clips. If so, change them in place, so that each clip has one speed."""
    rows = pd.concat([frame[["clip", "pattern", "origin", *CELL]] for frame in frames]).drop_duplicates()
    if not (is_clip := rows.pattern == CLIP_PATTERN).any():
        return False
    if not is_clip.all():
        one, other = rows.origin[is_clip].iloc[0], rows.origin[~is_clip].iloc[0]
        raise InputError(f"{one} is of clips, and {other} is not. Analyse them apart.")
    firsts = rows.groupby("clip")[CELL].first()
    if (differs := ~np.isclose(rows[CELL], firsts.loc[rows["clip"]], rtol=_SAME_SPEED_SHARE).all(axis=1)).any():
        row = rows[differs].iloc[0]
        raise InputError(
            f"The clip {row['clip']} has {describe_set(*row[CELL]) or 'no speed'} in {row.origin}, but "
            f"{describe_set(*firsts.loc[row['clip']]) or 'no speed'} elsewhere. Analyse them apart, or give them "
            "different names."
        )
    for frame in frames:
        frame[CELL] = firsts.loc[frame["clip"]].to_numpy()
    return True
