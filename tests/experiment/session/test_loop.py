import re

import pytest

from experiment.procedures.schedule import Schedule
from experiment.session.loop import Session
from experiment.study.settings import Study
from experiment.study.wording import Wording
from tests.experiment.helpers import Participant, short_study, study_of

ONE_SET = {"blocks": [["A"]], "procedure": {"practice_trials": 0, "catch_fraction": 0}}


def run(study, person, *, pilot=False, seed="seed"):
    saved, study = [], study.resolved(pilot=pilot)
    finished = Session(Schedule(study, study.blocks, seed), person, saved.append).run()
    return finished, saved


def test_practice_opens_with_a_jerky_and_a_smooth_example_and_breaks_show_progress():
    person = Participant()
    finished, saved = run(Study(), person)
    assert finished
    assert [(each.trial.kind, each.trial.level) for each in saved[:2]] == [("practice", 10), ("practice", 90)]
    assert sorted(each.trial.level for each in saved[2:4]) == [10, 90]
    assert [text.split()[0] for text in person.texts] == ["You", "First,", "Now", "Now", "That", "Time"]
    assert "Press J if it looks jerky" in person.texts[0] and "about 40%" in person.texts[-1]


def test_no_default_text_reveals_the_procedure():
    assert not re.search("staircase|threshold|reversal|adapt|frame rate", " ".join(Wording().texts.values()), re.I)


def test_a_wrong_practice_answer_gets_a_reminder_and_a_wrong_test_answer_does_not():
    person = Participant({1: "wrong", 9: "wrong"})
    run(short_study(), person)
    assert sum("other way" in text for text in person.texts) == 1


def test_catch_trials_come_at_their_rate_are_balanced_and_move_no_staircase():
    def rates_by_set(saved):
        return {
            label: [e.trial.level for e in saved if e.trial.kind == "test" and e.trial.stimulus_set.label == label]
            for label in "AE"
        }

    _, saved = run(study_of(procedure={"catch_fraction": 0.2}), Participant())
    catches = [each.trial for each in saved if each.trial.kind == "catch"]
    assert len(catches) == pytest.approx(0.2 * (len(saved) - 4), abs=1.5)
    assert {(trial.expected, trial.level) for trial in catches} == {("jerky", 10), ("smooth", 90)}
    assert sum(trial.expected == "jerky" for trial in catches) == pytest.approx(len(catches) / 2, abs=0.5)
    assert all(rates_by_set(saved).values())
    assert rates_by_set(saved) == rates_by_set(run(study_of(procedure={"catch_fraction": 0}), Participant())[1])


def test_the_seed_fixes_the_order():
    first, same, other = (run(Study(), Participant(), seed=seed)[1] for seed in "aab")
    assert first == same != other


def test_a_mistimed_trial_is_kept_as_invalid_and_shown_again():
    _, saved = run(study_of(**ONE_SET), Participant({2: "mistimed"}))
    assert [(each.trial.level, each.valid) for each in saved[:4]] == [
        (20, True),
        (30, False),
        (30, True),
        (40, True),
    ]


def test_in_a_pilot_a_mistimed_trial_counts_but_stays_marked():
    _, saved = run(study_of(**ONE_SET), Participant({2: "mistimed"}), pilot=True)
    assert [each.trial.level for each in saved[:3]] == [20, 30, 40]
    assert saved[1].valid and saved[1].answer.mistimed


def test_persistent_mistiming_calls_the_experimenter():
    person = Participant(dict.fromkeys((1, 3, 5, 7), "mistimed"), ["proceed", "pause", "quit"])
    finished, saved = run(study_of(**ONE_SET), person)
    assert not finished and len(saved) == 7 and "call the experimenter" in person.texts[1]


def test_a_pause_repeats_its_trial_and_quitting_asks_first():
    person = Participant({2: "pause", 4: "pause"}, ["proceed", "pause", "proceed", "pause", "quit"])
    finished, saved = run(study_of(**ONE_SET), person)
    assert [trial.level for trial in person.trials] == [20, 30, 30, 40]
    assert [text.split()[0] for text in person.texts[1:]] == ["Paused.", "Quit"] * 2
    assert not finished and len(saved) == 2
