"""Adaptation, breaks and feedback."""

import csv
from dataclasses import replace
from itertools import groupby

import pytest

from critfps import InputError
from experiment.procedures.schedule import Schedule
from experiment.session.loop import Session
from experiment.simulation.observers import SimulatedPresenter
from experiment.simulation.population import Population
from experiment.simulation.sessions import draw_observers
from experiment.study.file import load_study, study_from_settings
from experiment.study.presets import study_template
from experiment.trials import Answer
from tests.experiment.helpers import Participant, quits_at, short_study, sit_once, timing


class Diarist(Participant):
    """Notes trials among the texts, and spends `pause_s` on the pause screen."""

    def __init__(self, *arguments, pause_s=0):
        super().__init__(*arguments)
        self.now_s, self.pause_s = 0, pause_s

    def show_trial(self, trial):
        self.texts.append(trial.kind)
        return super().show_trial(trial)

    def show_text(self, text, actions):
        self.now_s += self.pause_s if text.startswith("Paused") else 1
        return super().show_text(text, actions)


def run(study, person):
    Session(schedule := Schedule(study, study.blocks, "seed"), person, lambda _: None, lambda: person.now_s).run()
    return schedule


@pytest.mark.parametrize(
    ("settings", "pause_s", "trials_before"),
    [
        ({"design": {"adapt_s": 7}}, 50, [0]),
        ({"design": {"adapt_s": 7}}, 70, [0, 5]),
        ({}, 70, []),
        ({"design": {"adapt_s": 7}, "rules": "first"}, 70, []),
    ],
)
def test_one_condition_adapts_when_asked_and_again_after_a_long_pause(settings, pause_s, trials_before):
    run(short_study(**settings), person := Diarist({5: "pause"}, pause_s=pause_s))
    places = [index for index, text in enumerate(person.texts) if text.endswith(" s>")]
    assert [sum(text in ("test", "practice", "catch") for text in person.texts[:at]) for at in places] == trials_before
    assert {person.texts[at] for at in places} <= {"<7 s>"}


def test_breaks_come_regularly_and_a_blocks_end_counts_as_one():
    procedure = {"method": "constant", "trials_per_set": 8, "catch_fraction": 0}
    run(short_study(design={"break_every_trials": 6}, procedure=procedure), person := Diarist())
    stretches = [len(list(texts)) for is_test, texts in groupby(person.texts, "test".__eq__) if is_test]
    assert stretches == [6, 6, 4, 6, 2] and sum("Time for a break" in text for text in person.texts) == 4


def test_breaks_and_a_replay_key_may_be_added_to_a_half_done_session(tmp_path):
    procedure = {"practice_trials": 0}
    sit_once(tmp_path, short_study(procedure=procedure), quits_at(3))
    person = Participant()
    person.show_trial = lambda _: Answer(response="jerky", response_time_s=2, timing=timing(False), replays=3)
    kinder = short_study(procedure=procedure, design={"break_every_trials": 2}, keys={"replay": "r"})
    files, record = sit_once(tmp_path, kinder, person)
    assert record.finished and [each.answer.replays for each in record.trials[:4]] == [0, 0, 3, 3]
    assert [row["replays"] for row in csv.DictReader(files.csv.read_text().splitlines())][:4] == list("0033")


def test_feedback_tells_the_truth_about_every_choice():
    study = short_study(procedure={"task": "compare", "feedback": True}, text={"feedback_wrong": "Falsch"})
    answered = run(study, person := Diarist()).answered
    truth = ["Right" if each.answer.response == each.trial.reference_is else "Falsch" for each in answered]
    assert [text for text in person.texts if text in ("Right", "Falsch")] == truth and len(set(truth)) == 2


@pytest.mark.parametrize(
    ("settings", "named"),
    [
        ({"procedure": {"feedback": True}}, 'task = "compare"'),
        ({"keys": {"replay": "j"}}, "a key of its own"),
        ({"text": {"question": "Again: {replay_key}"}}, "set keys.replay"),
    ],
)
def test_a_setting_that_cannot_work_is_refused(settings, named):
    with pytest.raises(InputError, match=named):
        study_from_settings(settings, "study.toml")


@pytest.mark.parametrize("preset", ["luminance", "forced-choice"])
def test_a_preset_takes_half_an_hour_with_its_breaks(tmp_path, preset):
    (tmp_path / "study.toml").write_text(study_template(preset), "utf-8")
    study, person = load_study(tmp_path / "study.toml"), Diarist()
    person.show_trial = SimulatedPresenter(draw_observers(Population(study=study), 1)[0], study, "a").show_trial
    answered = run(study, person).answered
    trials_s = sum(each.answer.response_time_s + study.procedure.gap_s for each in answered)
    breaks = sum("Time for a break" in text for text in person.texts)
    assert breaks >= 3 and trials_s + 30 * person.texts.count("<30 s>") + 45 * breaks < 31 * 60


@pytest.mark.parametrize(("duration_s", "adaptations"), [(2, 2), (None, 1)])
def test_a_question_that_was_left_for_long_is_a_pause_but_a_long_look_is_not(duration_s, adaptations):
    person = Diarist()

    def show_trial(trial, real=person.show_trial):
        return replace(real(trial), response_time_s=70 if len(person.trials) == 4 else 3)

    person.show_trial = show_trial
    run(short_study(design={"adapt_s": 7}, procedure={"duration_s": duration_s}), person)
    assert person.texts.count("<7 s>") == adaptations
