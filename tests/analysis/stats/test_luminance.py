"""A term for luminance uses each row's own value, and must explain every cell."""

import numpy as np
import pytest

from analysis.stats.log_terms import log_terms
from tests.analysis.awkward_people import as_analysed, measured
from tests.analysis.tables import analysed, published_hz


def lit(seed=0, people=12, luminance=lambda rows: 10 ** rows.condition.str[1].astype(int), conditions=3):
    table = measured(seed, people, shifts_hz=[0] * conditions, lost_share=0).drop(columns="age").assign(source="human")
    table["luminance_cd_m2"] = luminance(table)
    return table.assign(threshold_hz=(table.threshold_hz + 8 * np.log10(table.luminance_cd_m2)).round(2))


def test_people_on_a_brighter_rig_count_at_their_own_luminance(tmp_path):
    plain, model = (
        analysed(
            tmp_path,
            lit(
                luminance=lambda rows, n=n: (
                    10 ** rows.condition.str[1].astype(int) * np.where(rows.participant < "P0004", n, 1)
                )
            ),
        ).model
        for n in (1, 30)
    )
    at_10 = {"speed_deg_s": 24, "exposure_ms": 15, "luminance_cd_m2": 10, "coverage": 0.9}
    assert model.critical_rate_hz(**at_10) == pytest.approx(plain.critical_rate_hz(**at_10), abs=0.4)
    assert model.luminance.measured_range == (1, 3000) and model.luminance.reference == pytest.approx(30 ** (1 / 3))


@pytest.mark.parametrize(
    "lights", [[2, 20, 200], pytest.param(np.geomspace(2, 200, 30).round(1), marks=pytest.mark.slow)]
)
def test_a_luminance_that_differs_between_people_gets_a_term_and_a_caution(tmp_path, lights):
    table = lit(people=30, conditions=1, luminance=lambda rows: np.resize(lights, 30).repeat(9))
    model = analysed(tmp_path, table.drop(columns="condition")).model
    low, high = model.luminance.interval_95
    assert 3 < low < 8 < high and "differs only between participants" in model.notes[0]
    assert model.critical_rate_hz(speed_deg_s=24, exposure_ms=15, luminance_cd_m2=20) == pytest.approx(
        published_hz(24, 15) + 10.4, abs=2
    )


@pytest.mark.parametrize(
    "miss_hz",
    [
        lambda rows: 0.2 * (rows.speed_deg_s - 26.2) * np.log10(rows.luminance_cd_m2 / 10),
        lambda rows: 6 * (rows.condition == "c1") * np.where(rows.speed_deg_s == 24.2, 1, -0.5),
    ],
)
def test_a_term_that_fits_the_conditions_means_but_misses_their_cells_is_withheld(tmp_path, miss_hz):
    table = lit()
    model = analysed(tmp_path, table.assign(threshold_hz=table.threshold_hz + miss_hz(table))).model
    assert model.luminance is None and "deg/s" in model.notes[0] and "does not explain" in model.notes[0]


@pytest.mark.slow
def test_a_true_term_is_seldom_withheld():
    columns = {"contrast": np.nan, "pattern": "", "setup": "", "stimulus": ""}
    assert sum(log_terms(as_analysed(lit(n, 8)).assign(**columns), "c0").luminance is None for n in range(100)) <= 10


def test_trials_keep_each_sets_own_luminance(tmp_path):
    table = lit(people=1, conditions=2, luminance=lambda rows: rows.speed_deg_s).drop(columns="threshold_hz")
    counts = table.merge(table.iloc[:2, :0].assign(frame_rate_hz=[40, 60], n_jerky=[8, 2], n_trials=10), how="cross")
    found = analysed(tmp_path, counts).thresholds
    assert found.luminance_cd_m2.tolist() == found.speed_deg_s.tolist()


def test_a_luminance_between_people_whose_effect_levels_off_is_withheld(tmp_path):
    table = lit(people=30, conditions=1, luminance=lambda rows: np.resize([2, 20, 200], 30).repeat(9))
    table["threshold_hz"] -= 14 * (table.luminance_cd_m2 == 200)
    model = analysed(tmp_path, table.drop(columns="condition")).model
    assert model.luminance is None and "F(1, 27)" in model.notes[0]
