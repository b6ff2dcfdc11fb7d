"""A trial with no answer is counted and left out, although PsychoPy and jsPsych score it 0."""

import shlex

import numpy as np
import pandas as pd
import pytest

from critfps import InputError
from tests.analysis.awkward_people import choices
from tests.analysis.tables import read_table

TABLE = choices(0, 3, people=2, trials=60, miss_rate=0.1)
MISSED = TABLE.key == ""


@pytest.mark.parametrize(
    ("headers", "no_key", "columns"),
    [
        ({"key": "choice.keys", "correct": "choice.corr"}, "None", {"correct": "choice.corr"}),
        ({"key": "response"}, "null", {}),
    ],
)
def test_an_empty_key_settles_it(tmp_path, headers, no_key, columns):
    inputs = read_table(tmp_path, TABLE.replace({"key": {"": no_key}}).rename(columns=headers), columns=columns)
    assert inputs.trials.detected.tolist() == TABLE.correct[~MISSED].astype(bool).tolist()
    assert any(f"{MISSED.sum()} row(s) have no answer" in str(note) for note in inputs.notes)


def test_a_yes_no_answer_that_was_scored_for_no_key_is_left_out_too(tmp_path):
    table = TABLE.drop(columns=["reference_hz", "reference_is"]).rename(columns={"key": "k.keys", "correct": "k.corr"})
    assert len(read_table(tmp_path, table, columns={"jerky": "k.corr"}).trials) == (~MISSED).sum()


@pytest.mark.usefixtures("no_report")
@pytest.mark.parametrize(
    "marks",
    [
        {"rt": TABLE.seconds},
        pytest.param({"rt": TABLE.seconds.fillna(5)}, marks=pytest.mark.slow),
        pytest.param({"button": TABLE.key}, marks=pytest.mark.slow),
        {"response": TABLE.key.replace("", "too slow")},
        pytest.param({"timed_out": MISSED}, marks=pytest.mark.slow),
    ],
)
def test_another_sign_of_a_miss_is_asked_about_and_each_answer_works(cli, tmp_path, marks):
    TABLE.drop(columns=["key", "seconds"]).assign(**marks).to_csv(path := tmp_path / "trials.csv", index=False)
    asked = cli("analyze", path, "--out", tmp_path / "out")
    assert asked.status == 2 and f"all {MISSED.sum()} rows" in asked.stderr
    missed, answered = (shlex.split(part.split(". If")[0].strip(". \n")) for part in asked.stderr.split(", add ")[1:])
    for options, count in ((missed, (~MISSED).sum()), (answered, len(TABLE))):
        assert cli("analyze", path, "--out", tmp_path / "out", *options).status == 0
        assert pd.read_csv(tmp_path / "out" / "thresholds.csv").answers.sum() == count


@pytest.mark.parametrize("seeds", [range(10), pytest.param(range(10, 100), marks=pytest.mark.slow)])
def test_honest_tables_are_left_alone(tmp_path, seeds):
    for seed in seeds:
        draw, table = np.random.default_rng(seed), choices(seed, 3, people=1, trials=20 + seed)
        is_right = table.correct == 1
        table = table.rename(columns={"key": draw.choice(["response", "key"]), "seconds": "rt"}).assign(
            feedback=np.where(is_right, "Good", ""),
            points=table.correct * 10,
            chosen_hz=table.reference_hz.where(is_right, table.frame_rate_hz),
            rt_if_right=table.seconds.where(is_right),
            comment=np.where(draw.random(len(table)) < 0.03, "blinked", ""),
            confidence=pd.Series(draw.integers(1, 4, len(table))).where(draw.random(len(table)) < 0.9),
        )
        try:
            assert len(read_table(tmp_path, table.round({"rt": seed % 3 + 1})).trials) == len(table)
        except InputError as question:
            pytest.fail(f"{seed}: {question}")


def test_jspsychs_own_columns_and_its_rows_between_trials_are_no_obstacle(tmp_path):
    trials = TABLE.replace({"key": {"": "null"}}).rename(columns={"key": "response"})
    crosses = trials[["participant"]].assign(response="null")
    table = pd.concat([crosses, trials]).sort_index(kind="stable").assign(trial_type="html-keyboard-response")
    inputs = read_table(tmp_path, table)
    said = " ".join(map(str, inputs.notes))
    assert len(inputs.trials) == (~MISSED).sum() and f": {MISSED.sum()} row(s) have no answer" in said
