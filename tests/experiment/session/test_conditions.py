from collections import Counter
from itertools import groupby, pairwise

import numpy as np
import pytest
from PIL import Image

from critfps import InputError
from experiment.procedures.counterbalancing import session_conditions
from experiment.study.file import load_study
from tests.experiment.helpers import Participant, short_study, sit_once
from tests.stimuli.literal import texture

CONDITIONS = {"bright": {}, "dim": {"bar_level": 90}, "followed": {"bar_level": 90, "gaze": "pursuit"}}


@pytest.mark.parametrize("count", [2, 3, 4, 5])
def test_each_condition_takes_each_place_and_follows_each_other_equally_often(count):
    study = short_study(conditions={f"c{level}": {"bar_level": 50 + level} for level in range(count)})
    orders = [session_conditions(study, order) for order in range(2 * count)]
    assert list(Counter(pair for order in orders for pair in enumerate(order)).values()) == [2] * count**2
    assert list(Counter(pair for order in orders for pair in pairwise(order)).values()) == [2] * count * (count - 1)


@pytest.mark.parametrize("method", ["staircase", "bayesian", "constant"])
@pytest.mark.parametrize("task", ["jerky", "compare"])
def test_every_set_runs_under_every_condition_and_a_broken_session_resumes(tmp_path, cli, method, task):
    study = short_study(conditions=CONDITIONS, procedure={"method": method, "task": task, "trials_per_set": 6})
    _, whole = sit_once(tmp_path / "whole", study)
    tests = [each.trial for each in whole.trials if each.trial.kind == "test"]
    assert len({(trial.condition, trial.stimulus_set.label) for trial in tests}) == 9
    assert sorted(name for name, _ in groupby(trial.condition for trial in tests)) == sorted(CONDITIONS)
    with pytest.raises(KeyboardInterrupt):
        sit_once(tmp_path / "broken", study, Participant({len(whole.trials) // 2: KeyboardInterrupt()}))
    assert "part way" in cli("status", tmp_path / "broken").stdout
    assert sit_once(tmp_path / "broken", study)[1].trials == whole.trials


def test_the_eyes_adapt_when_the_light_changes_and_are_told_where_to_look(tmp_path):
    study, person = short_study(conditions=CONDITIONS, design={"block_order": "fixed", "adapt_s": 12}), Participant()
    sit_once(tmp_path, study, person)
    told = [text if text.startswith("<") else "follow" for text in person.texts if "<" in text or "Follow" in text]
    assert told[-6:] == ["<bright>", "<12 s>", "<dim>", "<12 s>", "<followed>", "follow"]


def test_a_changed_picture_refuses_a_resume_and_a_missing_one_is_named(tmp_path):
    path, picture = tmp_path / "study.toml", texture(64, 48)
    path.write_text('blocks = [["A"]]\n[stimulus]\npattern = "image"\nimage = "é.png"', "utf-8")
    with pytest.raises(InputError, match=r"é\.png"):
        load_study(path)
    Image.fromarray(picture).save(tmp_path / "é.png")
    with pytest.raises(KeyboardInterrupt):
        sit_once(tmp_path / "data", load_study(path), Participant({7: KeyboardInterrupt()}))
    Image.fromarray(np.fliplr(picture)).save(tmp_path / "é.png")
    with pytest.raises(InputError, match="image's SHA-256 was"):
        sit_once(tmp_path / "data", load_study(path))
    Image.fromarray(picture).save(tmp_path / "é.png")
    assert sit_once(tmp_path / "data", load_study(path))[1].finished
