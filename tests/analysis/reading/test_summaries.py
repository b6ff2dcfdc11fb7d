"""No real row is taken for a summary, and no summary passes for data."""

import numpy as np
import pandas as pd
import pytest

from analysis.reading.options import ReadOptions
from critfps import InputError
from experiment.sets import THESIS_LABELS
from tests.analysis.awkward_tables import honest_table, with_summaries
from tests.analysis.tables import analysed, long_table, read_table

KEY = ["participant", "speed_deg_s", "exposure_ms", "threshold_hz"]
STATISTICS = {"Mean": "mean", "SD": "std", "SE": "sem", "Median": "median", "Max": "max", "N": "count", "Total": "sum"}


def rows_of(table):
    return sorted(map(tuple, table.rename(columns={"threshold": "threshold_hz"})[KEY].to_numpy().tolist()))


def wide_table(**settings):
    table = long_table(**settings)
    table["set"] = [THESIS_LABELS[*cell, 0] for cell in zip(table.speed_deg_s, table.exposure_ms, strict=True)]
    return table.pivot(index="participant", columns="set", values="threshold_hz").round(2)


@pytest.mark.slow
def test_honest_tables_of_awkward_kinds_lose_no_row_and_few_get_a_question(tmp_path):
    questions = 0
    for seed in range(500):
        table, truth = honest_table(np.random.default_rng(seed))
        try:
            assert rows_of(read_table(tmp_path, table).given) == rows_of(truth), seed
        except InputError as question:
            assert "--keep" in str(question), seed
            questions += 1
    assert questions < 10


@pytest.mark.slow
def test_tables_with_real_summaries_are_read_right_or_get_a_question(tmp_path):
    right = 0
    for seed in range(150):
        table, truth = with_summaries(np.random.default_rng(seed))
        try:
            assert rows_of(read_table(tmp_path, table).given) == rows_of(truth), seed
            right += 1
        except InputError as question:
            assert "--exclude" in str(question), seed
    assert right > 150 / 2


@pytest.mark.parametrize("on_top", [False, True])
@pytest.mark.parametrize("decimals", [1, 4])
def test_rows_whose_labels_and_values_agree_are_left_out_and_named(tmp_path, decimals, on_top):
    data = wide_table()
    summaries = pd.DataFrame({label: data.agg(how) for label, how in STATISTICS.items()}).T.round(decimals)
    inputs = read_table(tmp_path, pd.concat([data, summaries][:: -1 if on_top else 1]).rename_axis("id").reset_index())
    assert set(inputs.given.participant) == set(data.index) and len(inputs.notes) == len(STATISTICS)


@pytest.mark.parametrize(
    ("label", "how"),
    [
        ("keskiarvo", "mean"),
        pytest.param("σ", "std", marks=pytest.mark.slow),
        pytest.param("mediaani", "median", marks=pytest.mark.slow),
        ("Mean", "max"),
    ],
)
def test_a_label_or_values_alone_get_a_question_and_either_answer_works(cli, tmp_path, label, how):
    data = wide_table()
    data.loc[label] = data.agg(how).round(2)
    data.to_csv(path := tmp_path / "table.csv")
    outcome = cli("analyze", path, "--out", tmp_path / "out")
    assert outcome.status == 2 and f"is {label!r} (from line 10 on) a summary" in outcome.stderr
    assert analysed(tmp_path, data.reset_index(), ReadOptions(keep=[label])).model.participants == 9
    without = analysed(tmp_path, data.reset_index(), ReadOptions(exclude=[label]), exclude=[label])
    assert without.model.participants == 8 and without.exclusions == []


def test_each_groups_own_mean_is_found_in_a_long_table(tmp_path):
    parts = []
    for group, seed in (("young", 1), ("old", 2)):
        own = long_table(people=5, seed=seed).assign(participant=lambda t, group=group: group + t.participant)
        mean = own.groupby(["speed_deg_s", "exposure_ms"], as_index=False).threshold_hz.mean().round(2)
        parts += [own, mean.assign(participant="Moyenne")]
    assert read_table(tmp_path, pd.concat(parts)).given.participant.nunique() == 10


@pytest.mark.parametrize("labels", ["ABCDEFGHI", "ABC"])
def test_summary_columns_do_not_pass_for_sets_m_and_n(tmp_path, labels):
    data = wide_table(labels=labels)
    table = data.assign(M=data.mean(axis=1).round(1), N=len(labels), SD=data.std(axis=1))
    table.loc["Mean"], table.loc["SD"] = table.mean().round(1), table.std().round(1)
    inputs = read_table(tmp_path, table.reset_index())
    assert set(inputs.given["set"]) == set(labels) and "'M' is the mean" in " ".join(map(str, inputs.notes))
    assert len(inputs.given) == data.size
    assert set(read_table(tmp_path, wide_table(labels="JKLMN").reset_index()).given["set"]) == set("JKLMN")


def test_a_column_n_of_trial_counts_gets_a_question(tmp_path):
    table = wide_table().assign(N=range(261, 269)).reset_index()
    with pytest.raises(InputError, match="--exclude N"):
        read_table(tmp_path, table)
    assert [len(read_table(tmp_path, table, **{option: ["N"]}).given) for option in ("exclude", "keep")] == [72, 80]


def test_a_condition_that_is_the_mean_of_the_others_is_left_out(tmp_path):
    eyes = pd.concat([long_table(seed=seed).assign(condition=eye) for seed, eye in enumerate("LR")])
    both = eyes.groupby(KEY[:3], as_index=False).threshold_hz.mean().assign(condition="average")
    assert read_table(tmp_path, pd.concat([eyes, both])).conditions == ["L", "R"]


def test_a_label_in_another_column_deletes_nobody(tmp_path):
    table = long_table()
    table.insert(0, "department", np.where(table.participant < "P03", "Media", "Physics"))
    assert len(read_table(tmp_path, table).given) == 72


def test_counts_pooled_under_a_total_get_a_question(tmp_path):
    counts = pd.DataFrame({"frame_rate_hz": [30, 50], "n_jerky": [9, 1], "n_trials": 10, "set": "A"})
    table = pd.concat([counts.assign(participant=name) for name in ("a", "b", "Total")])
    with pytest.raises(InputError, match="--exclude Total"):
        read_table(tmp_path, table)
    assert read_table(tmp_path, table, exclude=["Total"]).trials.weight.sum() == 40


def test_someone_whose_initials_are_sd_stays_and_is_named(tmp_path):
    inputs = read_table(tmp_path, wide_table().rename(index={"P07": "SD"}).reset_index())
    assert "SD" in set(inputs.given.participant) and "'SD' on line 9 was read as a participant" in str(inputs.notes[0])


def test_quantiles_and_intervals_get_one_question(tmp_path):
    data = wide_table()
    table = pd.concat([data, data.describe().round(2), (data.mean() - 2 * data.sem()).to_frame("CI low").T])
    with pytest.raises(InputError, match=r"--exclude 25%.*same for '50%', '75%', 'CI low'"):
        read_table(tmp_path, table.rename_axis("id").reset_index())
    inputs = read_table(tmp_path, table.rename_axis("id").reset_index(), exclude=["25%", "50%", "75%", "CI low"])
    assert set(inputs.given.participant) == set(data.index)


@pytest.mark.parametrize("label", ["{} avg", "alle {}"])
def test_each_groups_subtotal_at_the_end_gets_a_question_whatever_its_label(tmp_path, label):
    people = wide_table(people=14).reset_index().assign(group=["gamer", "other"] * 7)
    means = people.drop(columns="participant").groupby("group", as_index=False).mean().round(1)
    table = pd.concat([people, means.assign(participant=means.group.map(label.format))])
    with pytest.raises(InputError, match=f"is '{label.format('gamer')}'"):
        read_table(tmp_path, table)
    assert read_table(tmp_path, table, exclude=list(table.participant[-2:])).given.participant.nunique() == 14
