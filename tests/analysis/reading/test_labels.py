"""Labels are joined, and groups told from conditions, only where the input settles it."""

import numpy as np
import pandas as pd
import pytest

from analysis.reading.inputs import read_inputs
from analysis.reading.options import ReadOptions
from critfps import InputError
from experiment.sets import THESIS_LABELS
from tests.analysis.tables import analysed, long_table, of_set_e, read_table, staircase


def conditions(*names):
    return pd.concat([long_table(seed=n).assign(condition=name) for n, name in enumerate(names)], ignore_index=True)


@pytest.mark.parametrize(("usual", "slip"), [("low light", "Low_Light"), ("10", "10.0")])
@pytest.mark.parametrize("rows", [[0], [3, 40], list(range(9))])
def test_another_spelling_that_fills_a_conditions_gaps_is_that_condition(tmp_path, usual, slip, rows):
    clean = conditions(usual, "day")
    typed = clean.assign(condition=clean.condition.mask(clean.index.isin(rows), slip))
    found, expected = read_table(tmp_path, typed), read_table(tmp_path, clean)
    assert found.given.equals(expected.given) and f"{slip!r} was read as {usual!r}" in str(found.notes[0])
    assert len(read_table(tmp_path, typed, keep=[slip]).conditions) == 3


def test_one_mistyped_trial_stays_in_its_staircase(tmp_path):
    tracks = [staircase(45, np.random.default_rng(n))[0].assign(condition=name) for n, name in enumerate(("on", "off"))]
    table = of_set_e(*tracks)
    table.loc[5, "condition"] = "On"
    assert read_table(tmp_path, table).conditions == ["on", "off"]


def test_labels_that_differ_in_case_and_were_both_measured_stay_apart(tmp_path):
    table = conditions("a", "A").replace({"P00": "jo", "P01": "Jo"})
    inputs = read_table(tmp_path, table)
    assert inputs.conditions == ["a", "A"] and inputs.given.participant.nunique() == 8 and inputs.notes == []


@pytest.mark.parametrize(
    ("name", "change", "other", "usual"),
    [
        ("group", lambda t: np.select([t.participant < "P04", t.participant < "P07"], ["AA", "b"], "Aa"), "Aa", "AA"),
        ("participant", lambda t: t.participant.mask(t.index == 12, "p01"), "p01", "P01"),
        ("set", lambda t: t["set"].mask(t.index == 9, "a"), "a", "A"),
    ],
)
def test_where_a_spelling_could_be_either_the_user_is_asked(tmp_path, name, change, other, usual):
    table = long_table()
    table["set"] = [
        THESIS_LABELS[*cell, 0] for cell in zip(table.pop("speed_deg_s"), table.pop("exposure_ms"), strict=True)
    ]
    table = table.assign(**{name: change})
    with pytest.raises(InputError, match=f"line .*--recode {name}:{other}={usual}.*--keep {other}"):
        read_table(tmp_path, table)
    assert other in set(read_table(tmp_path, table, keep=[other]).given[name])
    assert other not in set(read_table(tmp_path, table, recode=[(name, other, usual)]).given[name])


def test_ids_that_two_groups_share_get_a_question_and_either_answer_works(tmp_path):
    table = conditions("old", "young").rename(columns={"condition": "group"})
    with pytest.raises(InputError, match=r"P00 is in the group 'old'.*'young'.*--keep group.*condition=group"):
        read_table(tmp_path, table)
    apart, paired = (
        next(test for test, _ in analysed(tmp_path, table, ReadOptions(**answer)).tests)
        for answer in ({"keep": ["group"]}, {"columns": {"condition": "group"}})
    )
    assert (apart.participants, paired.participants) == (16, 8)


def test_a_label_on_a_blocks_first_row_holds_for_it_only_where_the_cells_are_merged(tmp_path):
    table = long_table().assign(group=lambda t: np.where(t.participant < "P03", "young", "old"))
    table.set_index(["group", "participant", "speed_deg_s"]).to_excel(tmp_path / "merged.xlsx")
    merged = read_inputs([tmp_path / "merged.xlsx"], ReadOptions()).given
    assert (
        merged.rename(columns={"threshold": "threshold_hz"})[list(table)].to_numpy().tolist()
        == table.to_numpy().tolist()
    )
    table["group"] = table.group.mask(table.group.duplicated())
    with pytest.raises(InputError, match=r"line 11 names no group.*--recode group:=NAME"):
        read_table(tmp_path, table)
    assert set(
        read_table(tmp_path, table.assign(group=["odd"] * 9 + [""] * 63), recode=[("group", "", "x")]).given.group
    ) == {"odd", "x"}
