"""The rating task in the session loop, on a fake display."""

import csv
from collections import Counter
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydantic import ValidationError

from experiment.display.presenter import WindowPresenter
from experiment.display.text_image import font_families, text_image
from experiment.procedures.schedule import Schedule
from experiment.session.loop import Session
from experiment.storage.status import session_status
from experiment.study.file import load_study
from tests.experiment.helpers import FakePanel, Rater, rating_study, sit_once, study_of, traits_of, trial_at


def shown(study, person, seed="1"):
    Session(Schedule(study.resolved(pilot=False), study.blocks, seed), person, lambda _: None).run()
    return person.trials


@given(st.integers(2, 6), st.integers(2, 5), st.integers(1, 3), st.integers())
def test_every_stimulus_comes_equally_often_and_no_set_twice_in_a_row(sets, levels, repeats, seed):
    levels_hz = [24, 30, 40, 60, 120][:levels]
    study = rating_study([[*"ACDGIE"[:sets]]], levels=levels_hz, trials_per_set=levels * repeats)
    trials = shown(study, Rater(), str(seed))
    counts = Counter((each.stimulus_set.label, each.level) for each in trials if each.kind != "practice")
    assert len(counts) == sets * levels and {*counts.values()} == {repeats}
    assert sets == 2 or all(a.stimulus_set != b.stimulus_set for a, b in pairwise(trials))
    assert all(a.stimulus_set != b.stimulus_set for a, b in pairwise(trials[4:]))


def test_a_lone_set_has_to_follow_itself():
    assert [each.stimulus_set.label for each in shown(rating_study([["A"]]), Rater())] == ["A"] * 7


@pytest.mark.parametrize(
    ("procedure", "ends"),
    [({}, [24, 120]), ({"variable": "jitter_ms", "rate_hz": 48, "levels": [1, 3, 6]}, [6, 1])],
)
def test_practice_shows_the_worst_and_the_best_and_corrects_nobody(procedure, ends):
    person = Rater(backwards=True)
    practice = shown(rating_study([["D", "A", "G"]], **procedure), person)[:4]
    assert [(each.stimulus_set.label, each.level) for each in practice] == [*zip("AG", ends, strict=True)] * 2
    assert not any("other way" in text for text in person.texts)


def test_a_mistimed_rating_is_kept_and_its_stimulus_is_shown_again_later(tmp_path):
    files, record = sit_once(tmp_path, rating_study(practice_trials=0), Rater({2: "mistimed"}))
    spoilt, after = record.trials[1:3]
    counted = [(each.trial.stimulus_set, each.trial.level) for each in record.trials if each.valid]
    assert not spoilt.valid and len(counted) == len({*counted}) == 9
    assert after.trial.stimulus_set != spoilt.trial.stimulus_set
    rows = list(csv.DictReader(files.csv.read_text().splitlines()))
    assert [row["rating"] for row in rows] == [each.answer.response for each in record.trials]
    assert {(row["task"], row["scale_min"], row["scale_max"]) for row in rows} == {("rating", "1", "5")}
    assert session_status(record)[1] == []


def test_a_session_that_is_cut_off_resumes_with_the_same_trials(tmp_path):
    study = rating_study()
    with pytest.raises(KeyboardInterrupt):
        sit_once(tmp_path / "cut", study, Rater({7: KeyboardInterrupt()}))
    resumed, unbroken = (sit_once(tmp_path / name, study, Rater())[1] for name in ("cut", "whole"))
    assert resumed.finished and resumed.trials == unbroken.trials


def test_only_a_digit_of_the_scale_after_the_showing_is_an_answer():
    study = rating_study(duration_s=0.5, scale=[0, 4]).model_copy(update={"keys": study_of(keys={"replay": "r"}).keys})
    panel = FakePanel(144, 30)
    presenter = WindowPresenter(panel, study, traits_of(panel, study), clock=panel.clock)
    panel.press_at((0.8, "3"), (2, "5"), (2.2, "j"), (2.4, "space"), (2.6, "r"), (5, "1"), (5, "2"), (6, "0"))
    answer = presenter.show_trial(trial_at(study, 60))
    assert (answer.response, answer.replays) == ("0", 1)
    assert panel.texts[0].startswith("You answered before") and "4\tExcellent\n3\tGood" in panel.texts[1]


@pytest.mark.parametrize(
    ("scale", "labels", "lines"),
    [
        ([1, 5], None, "5\tExcellent\n4\tGood\n3\tFair\n2\tPoor\n1\tBad"),
        ([1, 9], None, "9\tExcellent\n8\t\n7\tGood\n6\t\n5\tFair\n4\t\n3\tPoor\n2\t\n1\tBad"),
        ([0, 3], None, "3\tExcellent\n2\t\n1\t\n0\tBad"),
        ([1, 3], ["سيئ", "", "Отлично \\1"], "3\tОтлично \\1\n2\t\n1\tسيئ"),
    ],
)
def test_the_scale_is_on_the_screen_even_under_a_labs_own_question(scale, labels, lines):
    procedure = {"task": "rating", "levels": [30, 60], "scale": scale}
    wording = study_of(procedure=procedure, text={"scale_labels": labels, "question": "Wie gut?"}).wording
    assert lines in wording.instructions and wording.question == f"Wie gut?\n\n{lines}\n"


def test_the_digits_of_a_scale_stand_in_one_column_and_a_long_label_stays_on_the_screen():
    for label in ("Good", "Very good indeed, " * 5):
        image = text_image(f"8\t{label}\n8\tBad\n8\t", (640, 360), font_families([])) > 100
        rows = np.flatnonzero(image.any(axis=1))
        lines = np.split(rows, np.flatnonzero(np.diff(rows) > 1) + 1)
        assert len(lines) == 3 and len({image[line].any(axis=0).argmax() for line in lines}) == 1
        assert not image[:, :40].any() and not image[:, -40:].any()


@pytest.mark.parametrize(
    ("settings", "complaint"),
    [
        ({"procedure": {"levels": None}}, "needs levels"),
        ({"procedure": {"method": "staircase"}}, 'needs method = "constant"'),
        ({"procedure": {"scale": [5, 1]}}, "lower end first"),
        ({"procedure": {"scale": [0, 10]}}, "less than or equal to 9"),
        ({"procedure": {"scale": [0, 9], "task": "jerky"}}, "scale needs task"),
        ({"procedure": {"practice_trials": 1}}, "both ends"),
        ({"procedure": {"feedback": True}}, "feedback needs"),
        ({"keys": {"replay": "3"}}, "a key of its own"),
        ({"text": {"scale_labels": [*"abcd"]}}, "4 scale_labels do not fit a scale of 5"),
        ({"text": {"scale_labels": ["a", "{b}"]}}, "curly brackets"),
        ({"procedure": {"task": "jerky"}, "text": {"question": "{scale}"}}, "needs task"),
    ],
)
def test_settings_that_cannot_work_are_refused(settings, complaint):
    with pytest.raises(ValidationError, match=complaint):
        study_of(**settings | {"procedure": {"task": "rating", "levels": [30, 60]} | settings.get("procedure", {})})


def test_catch_trials_are_left_out_aloud(tmp_path):
    (tmp_path / "s.toml").write_text('[procedure]\ntask = "rating"\nlevels = [30, 60]\ncatch_fraction = 0.2')
    with pytest.warns(UserWarning, match="catch_fraction is not used"):
        assert {each.kind for each in shown(load_study(tmp_path / "s.toml"), Rater())} == {"practice", "test"}
