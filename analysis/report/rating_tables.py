"""The CSV files of an analysis of ratings."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from analysis.clips.pipeline import ClipFindings
from analysis.common.schema import CELL, FACTORS, column_in_files
from analysis.ratings.pipeline import RatingResults
from analysis.report.clip_tables import with_savings
from analysis.report.tables import Row, table_text, tables_of_tests
from experiment.storage.identifiers import TEXT_ID_PREFIX

_SCORE_COLUMNS = ("n", "mean", "score", "score_low", "score_high", "raters", "estimator", *FACTORS, *CELL)
_RATER_COLUMNS = ("participant", "bias", "inconsistency", "n", "group", "flags", "participant_text")
_THRESHOLD_COLUMNS = (
    *("set", "threshold", "low", "high", "reason", "at_least", "at_most"),
    *("misfit", "misfit_p", "by_scores", "by_equal_weights"),
    *("rating_loss", "against", "points_per_ms", "raters", *FACTORS, *CELL),
)


def csv_tables(results: RatingResults, clips: ClipFindings | None) -> dict[str, str]:
    variable = results.inputs.variable
    in_points = partial(table_text, results.source, str)
    in_levels = partial(table_text, results.source, partial(column_in_files, variable=variable))
    return {
        "ratings.csv": in_points(
            ("set", variable.name, *_SCORE_COLUMNS),
            ("frames_saved", "bits_saved") * bool(clips),
            _scores(results, clips),
        ),
        "raters.csv": in_points(_RATER_COLUMNS, (), rater_rows(results)),
        "rating_thresholds.csv": in_levels(_THRESHOLD_COLUMNS, (), _thresholds(results)),
        **tables_of_tests(in_points, results.tests, results.scale, ("epsilon_hf", "p_hf")),
    }


def _scores(results: RatingResults, clips: ClipFindings | None) -> Iterator[Row]:
    for panel in results.panels:
        rows = panel.stimuli.assign(**{results.inputs.variable.name: panel.stimuli.level})
        rows = with_savings(rows, clips) if clips else rows
        yield from rows.assign(estimator="mean" if panel.fit.only_means_because else "annex E").to_dict("records")


def rater_rows(results: RatingResults) -> Iterator[Row]:
    everyone, groups = results.panels[0], results.inputs.trials.groupby("participant").group.first()
    counts = np.bincount(everyone.ratings.rater)
    for number, who in enumerate(everyone.people):
        yield {
            "participant": who,
            "bias": everyone.fit.bias[number],
            "inconsistency": everyone.fit.inconsistency[number],
            "n": counts[number],
            "group": groups[who],
            "flags": "; ".join(str(flag.reason) for flag in results.flags if flag.participant == who),
            "participant_text": TEXT_ID_PREFIX + who,
        }


def _thresholds(results: RatingResults) -> Iterator[Row]:
    criterion = results.criterion
    for each in results.sets:
        row = vars(each) | dict(zip(CELL, each.cell, strict=True)) | {"set": each.name, "raters": len(each.people)}
        row["at_most" if criterion.variable.detected_at == "low" else "at_least"] = each.bound
        if curve := each.curve:
            row |= {"misfit": each.misfits, "misfit_p": curve.misfit_p(criterion.loss), "points_per_ms": curve.cost}
        yield row | {"rating_loss": criterion.loss, "against": each.best_level}
