import pytest
from hypothesis import given
from hypothesis import strategies as st

from critfps import InputError
from experiment.checks.measurable import require_measurable
from experiment.study.rates import flips_per_frame, offered_rates_hz
from experiment.variables.frame_rate import FRAME_RATE
from tests.experiment.helpers import study_of


def fixed(refresh_hz, **procedure):
    return study_of(display={"refresh": "fixed", "max_hz": refresh_hz}, procedure=procedure)


def test_a_fixed_display_offers_only_whole_fractions():
    assert offered_rates_hz(fixed(144, min_hz=20)) == pytest.approx([144 / n for n in range(7, 1, -1)])
    assert flips_per_frame(fixed(144).display, 48) == 3
    assert flips_per_frame(fixed(144).display, 10.29) == 14  # as the messages print it
    assert flips_per_frame(fixed(144).display, 50) is None
    assert [FRAME_RATE.obvious_level(fixed(120), detected=each) for each in (True, False)] == [10, 120]


@given(rate_hz=st.floats(1, 144), floor_hz=st.floats(20, 72))
def test_repeats_keep_a_variable_display_inside_its_range(rate_hz, floor_hz):
    flips = flips_per_frame(study_of(display={"min_hz": floor_hz}).display, rate_hz)
    assert floor_hz - 1e-6 <= flips * rate_hz <= 144 + 1e-6
    stops_doubling_s = 1 / floor_hz - 0.00375
    assert flips == 1 or 1 / rate_hz > stops_doubling_s - 0.0005
    if any(1 / 144 <= 1 / (n * rate_hz) <= stops_doubling_s for n in range(1, 145)):
        assert 1 / (flips * rate_hz) <= stops_doubling_s + 1e-9


@pytest.mark.parametrize("method", ["staircase", "bayesian", "constant"])
def test_a_60_hz_panel_is_refused_with_what_would_serve(method):
    with pytest.raises(InputError, match=r"30, 60 Hz.*cannot measure.*variable-refresh display, or a fixed one"):
        require_measurable(fixed(60, method=method))
    for refresh_hz in (119.88, 144, 240):
        require_measurable(fixed(refresh_hz, method=method))


def test_a_variable_display_must_reach_every_rate():
    with pytest.raises(InputError, match="up to 90 Hz"):
        require_measurable(study_of(display={"max_hz": 75}))
    with pytest.raises(InputError, match=r"between 37\.5 and 48 Hz"):
        require_measurable(study_of(display={"min_hz": 48, "max_hz": 75}, procedure={"max_hz": 74}))
