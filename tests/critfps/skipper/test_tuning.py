"""Tuned values are passed in, so that the benchmark can switch special cases off for one skipper."""

import pytest

from benchmarks.skipper_cases import SPECIAL_CASES, switched_off
from critfps.skipper.decisions import ExtendedSkipper
from critfps.skipper.tuning import SkipperTuning
from tests.critfps.model.examples import plane
from tests.critfps.skipper import change_scenes


def test_each_switch_of_the_benchmark_changes_a_value():
    assert [name for name in SPECIAL_CASES if switched_off(name) == SkipperTuning()] == []


def test_a_replaced_value_changes_only_the_skipper_that_gets_it():
    options = {"capture_hz": 339, "exposure_ms": 2.5, "pixels_per_degree": 339}
    skippers = [ExtendedSkipper(plane(), tuning=each, **options) for each in (switched_off("colour is tracked"), None)]
    for frame in change_scenes.colour_pan(4, count=8, size=(192, 108))[0]:
        colour_blind, usual = (skipper.push(frame).speed_deg_s for skipper in skippers)
    assert colour_blind is None and usual == pytest.approx(4, rel=0.1)
