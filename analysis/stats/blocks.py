"""Did a set's threshold depend on the block that it was in?"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from analysis.notes import Untestable
from analysis.schema import CELL
from analysis.stats.anova import FTest
from analysis.stats.regression import is_identified, regress
from critfps.common.notes import Note


@dataclass(frozen=True, kw_only=True)
class BlockEffect:
    question: str
    unit: str
    effect_hz: float | None = None
    interval_hz: tuple[float, float] | None = None
    test: FTest | None = None
    inseparable_because: Note | None = None


def block_effects(by_session: pd.DataFrame) -> list[BlockEffect]:
    """Each set gets a mean of its own, so an effect shows only where people met one set in different blocks."""
    rows = by_session[by_session.block != ""]
    session = [rows.participant, rows.session, rows.condition]
    sets_in_session = rows.groupby(session).block.transform("size")
    mean_speeds_deg_s = rows.groupby([*session, rows.block]).speed_deg_s.transform("mean")
    rows = rows.assign(
        place=pd.to_numeric(rows.block, errors="coerce"),
        # Where rows are missing, a block's other sets are not known.
        company=(mean_speeds_deg_s / 10).where(sets_in_session == sets_in_session.max()),
    ).dropna(subset="unpooled_hz")
    several_blocks = len(rows) > 0 and rows.groupby(["participant", "session", "condition"]).block.nunique().max() > 1
    effects = []
    for column, question, unit, confound in (
        (
            "place",
            "Effect of a block's place in the session",
            "for each later block",
            Untestable.SAME_ORDER(),
        ),
        (
            "company",
            "Effect of the other sets in a block",
            "for each 10 deg/s of the block's mean speed",
            Untestable.SAME_BLOCKS(),
        ),
    ):
        effect = BlockEffect(question=question, unit=unit, inseparable_because=Untestable.NO_BLOCKS())
        effects.append(_estimate(rows.dropna(subset=column), column, effect, confound) if several_blocks else effect)
    return effects


def _estimate(rows: pd.DataFrame, column: str, effect: BlockEffect, confound: Note) -> BlockEffect:
    sets = pd.get_dummies(rows.groupby(["condition", *CELL]).ngroup()).to_numpy(float)
    design = np.column_stack([rows[column].to_numpy(float), sets])
    if len(rows) and is_identified(design):
        regression = regress(design, rows.unpooled_hz.to_numpy(float), pd.factorize(rows.participant)[0])
        if interval_hz := regression.interval(0):
            effect_hz = float(regression.coefficients[0])
            return replace(
                effect, effect_hz=effect_hz, interval_hz=interval_hz, test=regression.test(0), inseparable_because=None
            )
    return replace(effect, inseparable_because=confound)
