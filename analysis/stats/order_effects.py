"""Order and context effects: of a block's place, of the other sets in it, and of a condition's place."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from analysis.common.notes import Untestable
from analysis.common.schema import CELL, SESSION_KEY, with_censoring
from analysis.stats.anova import FTest
from analysis.stats.arrays import Observations, dummies
from critfps.common.notes import Note

_MEANS = ["condition", *CELL]  # each has its own mean in the fit


@dataclass(frozen=True, kw_only=True)
class OrderEffect:
    question: str
    unit: str
    effect: float | None = None
    interval: tuple[float, float] | None = None
    test: FTest | None = None
    inseparable_because: Note | None = None


def block_effects(by_session: pd.DataFrame) -> list[OrderEffect]:
    """Each set gets a mean of its own, so an effect shows only where people met one set in different blocks."""
    rows = by_session[by_session.block != ""]
    sessions, numbers = rows.groupby(SESSION_KEY), pd.to_numeric(rows.block, errors="coerce")
    sizes = sessions.block.transform("size")
    if by_session.condition.nunique() > 1:  # blocks are numbered through all conditions
        numbers -= numbers.groupby(sessions.ngroup()).transform("min")
    # In units of 10 deg/s. Where rows are missing, a block's other sets are not known.
    block_speeds = (rows.groupby([*SESSION_KEY, "block"]).speed_deg_s.transform("mean") / 10).where(
        sizes == sizes.max()
    )
    place = OrderEffect(question="Effect of a block's place in the session", unit="for each later block")
    others = OrderEffect(
        question="Effect of the other sets in a block", unit="for each 10 deg/s of the block's mean speed"
    )
    if not (sessions.block.nunique() > 1).any():
        return [replace(effect, inseparable_because=Untestable.NO_BLOCKS()) for effect in (place, others)]
    return [
        _with_slope(rows.assign(predictor=numbers), place, Untestable.SAME_ORDER(what="blocks")),
        _with_slope(rows.assign(predictor=block_speeds), others, Untestable.SAME_BLOCKS()),
    ]


def condition_order_effect(by_session: pd.DataFrame, trials: pd.DataFrame) -> OrderEffect:
    effect = OrderEffect(question="Effect of a condition's place in the order", unit="for each later condition")
    if (places := _condition_places(by_session, trials)).isna().all():
        return replace(effect, inseparable_because=Untestable.NO_ORDER())
    return _with_slope(by_session.assign(predictor=places), effect, Untestable.SAME_ORDER(what="conditions"))


def _condition_places(by_session: pd.DataFrame, trials: pd.DataFrame) -> "pd.Series[float]":
    """Each row's place in its participant's order of conditions, from 0. NaN if that is unknown, or they interleave.

    The order is that of the numbered trials or blocks. With one condition in each session, it is the sessions'.
    """
    is_alone = by_session.groupby(["participant", "session"]).condition.transform("nunique") == 1
    places = pd.to_numeric(by_session.session, errors="coerce").groupby(by_session.participant).rank(method="dense")
    places = places.where(is_alone & (by_session.groupby("participant").session.transform("nunique") > 1)) - 1
    tests = trials[trials.kind == "test"] if len(trials) else trials
    for column in ("trial", "block") if len(tests) else ():
        numbers = pd.to_numeric(tests[column], errors="coerce").groupby([tests[name] for name in SESSION_KEY])
        spans = numbers.agg(["min", "max"]).dropna().sort_values("min")
        sessions = spans.groupby(["participant", "session"])
        overlaps = (spans["min"] <= sessions["max"].shift()).groupby(["participant", "session"]).transform("any")
        in_session = by_session.join(sessions.cumcount()[~overlaps].rename("place"), on=SESSION_KEY).place
        places = places.fillna(in_session.where(~is_alone))
    return places


def _with_slope(rows: pd.DataFrame, effect: OrderEffect, confound: Note) -> OrderEffect:
    """Add the slope over the column `predictor`, or else `confound` as the reason why there is none."""
    rows = with_censoring(rows.dropna(subset="predictor"), "unpooled" if rows.unpooled.count() else "threshold")
    if rows.empty:
        return replace(effect, inseparable_because=confound)
    data, cells = Observations.of_known(rows), rows.groupby(_MEANS).ngroup().to_numpy()
    kept = data.is_measured(cells)
    data, design = data.where(kept), np.column_stack([rows.predictor.to_numpy(float)[kept], dummies(cells[kept])])
    if not data.can_test(design):
        return replace(effect, inseparable_because=confound)
    fit = data.fit(design)
    return replace(effect, effect=float(fit.coefficients[0]), interval=fit.interval(0), test=fit.test(0))
