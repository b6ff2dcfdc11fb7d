from collections import Counter
from itertools import pairwise

import pytest

from critfps import InputError
from experiment.procedures.counterbalancing import block_orders, session_blocks
from experiment.simulation.observers import Observer
from experiment.simulation.sessions import simulate_session
from tests.experiment.helpers import short_study, sit_once, study_of

OBSERVER = Observer("x", lambda *_: 45, lambda *_: 3)


@pytest.mark.parametrize("count", [2, 3, 4, 5, 9])
def test_every_block_takes_every_place_and_follows_every_other_equally(count):
    orders = block_orders(study_of(blocks=[[label] for label in "ABCDEFGHI"[:count]]))
    places = Counter(pair for order in orders for pair in enumerate(order))
    successions = Counter(pair for order in orders for pair in pairwise(order))
    assert (len(places), len(set(places.values()))) == (count**2, 1)
    assert (len(successions), len(set(successions.values()))) == (count * (count - 1), 1)


def test_participants_take_the_orders_in_turn_whatever_their_ids(tmp_path):
    sit_once(tmp_path, short_study(), participant="TRYOUT", source="pilot")
    firsts = [sit_once(tmp_path, short_study(), participant=name)[1].header.blocks[0] for name in ("2", "4", "x", "8")]
    assert firsts == [["A", "D"], ["I"]] * 2


def test_mixed_blocks_each_hold_every_speed_and_differ_between_people():
    study = study_of(design={"mix_speeds": True})
    dealt = [session_blocks(study, 0, f"seed {number}") for number in range(10)]
    for blocks in dealt:
        assert sorted(label for block in blocks for label in block) == list("ABCDEFGHI")
        assert all({study.set_of(label).speed_deg_s for label in block} == {6, 24.2, 48.3} for block in blocks)
    assert len({frozenset(blocks[0]) for blocks in dealt}) > 3


def test_constant_stimuli_are_equally_spaced_and_equally_frequent():
    procedure = {"method": "constant", "min_hz": 30, "max_hz": 70, "constant_levels": 5}
    answered = simulate_session(study_of(procedure=procedure), OBSERVER).answered
    shown = [(each.trial.stimulus_set.label, each.trial.level) for each in answered if each.trial.kind == "test"]
    assert Counter(shown) == {(label, rate): 3 for label in "ABCDEFGHI" for rate in (30, 40, 50, 60, 70)}
    assert shown[:60] != sorted(shown[:60])


def test_constant_stimuli_refuse_a_budget_that_cannot_be_shared():
    study = study_of(display={"refresh": "fixed"}, procedure={"method": "constant", "trials_per_set": 17})
    with pytest.raises(InputError, match="cannot be shared equally"):
        simulate_session(study, OBSERVER)
