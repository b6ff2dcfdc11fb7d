import ctypes
from unittest import mock

import numpy as np
import pytest

from experiment.display.drawing.painter import Painter
from experiment.display.flash import flash
from experiment.display.keyboard import FOCUS_LOST, Keyboard
from experiment.display.presenter import WindowPresenter
from experiment.display.timing import FlipTraits
from experiment.study.scenes import scene_of
from stimuli.pan import PanFrame
from tests.experiment.display.pictures import picture_study
from tests.experiment.helpers import FakeClock, FakePanel, frames_lit, study_of, trial_at

VARIABLE = study_of(display={"min_hz": 48})


def show(panel, rate_hz, study=VARIABLE, keys=((4.5, "j"),), refresh_verified=True):
    panel.press_at(*keys)
    presenter = WindowPresenter(panel, study, FlipTraits(refresh_verified=refresh_verified), clock=panel.clock)
    return presenter.show_trial(trial_at(study, rate_hz))


def periods_ms(panel):
    onsets_s = [at_s for at_s, *_ in frames_lit(panel)]
    assert len(onsets_s) > 30  # an empty array is approximately any number
    return 1000 * np.diff(onsets_s)


@pytest.mark.parametrize(("rate_hz", "flips"), [(10, 7), (24, 3), (37.5, 2), (48, 2), (58, 2), (62, 1), (90, 1)])
def test_a_variable_display_gets_every_frame_on_time_and_inside_its_range(rate_hz, flips):
    panel = FakePanel(144, 48)
    timing = show(panel, rate_hz).timing
    assert periods_ms(panel) == pytest.approx(1000 / rate_hz, abs=0.03)
    assert np.diff([at_s for at_s, *_ in panel.lit[1:]]).max() < 1 / 48
    assert (timing.flips_per_frame, timing.mistimed) == (flips, False)
    assert timing.achieved_rate_hz == pytest.approx(rate_hz, abs=0.001)
    bar = scene_of(VARIABLE, "", 48.3, 5)
    for index, (_, frame, patch_lit) in enumerate(frames_lit(panel)):
        assert np.array_equal(frame.pixels, bar.frame(index / rate_hz).pixels) and patch_lit == (index % 2 == 0)
    assert panel.lit[-1][1] is None


@pytest.mark.parametrize(("refresh_hz", "refreshes"), [(60, 2), (144, 3), (144, 7), (240, 5)])
def test_a_fixed_display_is_paced_by_counting_its_own_refreshes(refresh_hz, refreshes):
    true_hz = refresh_hz / 1.001
    panel, study = FakePanel(true_hz), study_of(display={"refresh": "fixed", "max_hz": refresh_hz})
    timing = show(panel, round(refresh_hz / refreshes, 6), study).timing
    assert periods_ms(panel) == pytest.approx(1000 * refreshes / true_hz)
    assert timing.achieved_rate_hz == pytest.approx(true_hz / refreshes, abs=0.001) and not timing.mistimed


class SlowProcessor(FakePanel):
    """Its painter is the real one, and each row of a picture that is summed takes time."""

    def __init__(self, floor_hz, row_s, monkeypatch):
        super().__init__(144, floor_hz, size_px=(32, 140))
        self._painter = Painter(mock.Mock(GLuint=ctypes.c_uint), self.size_px)
        self.prepare, real_sum = self._painter.prepare, PanFrame._sum

        def slow_sum(pan_frame, top_px, left_px, out):
            real_sum(pan_frame, top_px, left_px, out)
            self.clock.now_s += row_s * len(out)

        monkeypatch.setattr(PanFrame, "_sum", slow_sum)

    def draw(self, frame, *, patch_lit=False):
        if frame:
            self._painter.frame(frame)
        super().draw(frame, patch_lit=patch_lit)


@pytest.mark.parametrize(("floor_hz", "rate_hz"), [(48, 10), (48, 37.5), (None, 144 / 7)])
@pytest.mark.parametrize("share", [0.8, 1.2])  # the fake panel's own work takes up to 0.17 of a period
def test_a_frame_that_is_held_may_take_nearly_all_of_that_time(floor_hz, rate_hz, share, monkeypatch):
    study = picture_study(display={"min_hz": 48} if floor_hz else {"refresh": "fixed"}, procedure={"gap_s": 0})
    panel = SlowProcessor(floor_hz, share / rate_hz / 140, monkeypatch)
    timing = show(panel, rate_hz, study, keys=((1.5, "j"),)).timing
    flip_periods_s = np.diff([at_s for at_s, *_ in panel.lit[3:]])
    is_even = np.abs(flip_periods_s - 1 / rate_hz / timing.flips_per_frame).max() < 3e-5
    assert timing.flips_per_frame > 1 and is_even == (share < 1) == (not timing.mistimed)
    scene = scene_of(study, "", 48.3, 5, panel.size_px)
    for index, (_, frame, _) in enumerate(frames_lit(panel)[:3]):
        assert np.abs(frame.pixels.astype(int) - scene.frame(index / rate_hz).pixels).max() <= 1


def test_a_pilot_on_a_fixed_display_without_sync_still_keeps_its_rate():
    study = study_of(display={"refresh": "fixed"})
    assert show(FakePanel(sync=False), 48, study, refresh_verified=False).timing.achieved_rate_hz == pytest.approx(
        48, abs=0.01
    )


def test_uneven_frames_on_a_display_that_is_not_variable_are_caught():
    timing = show(FakePanel(144), 60).timing
    assert timing.mistimed and timing.mistimed_fraction > 0.9


def test_a_display_that_drops_to_half_its_rate_is_caught():
    timing = show(FakePanel(72), 48, study_of(display={"refresh": "fixed"})).timing
    assert timing.mistimed and timing.achieved_rate_hz == pytest.approx(24, abs=0.01)


@pytest.mark.parametrize("where", ["draw_stalls_s", "flip_stalls_s"])
@pytest.mark.parametrize("stall_s", [0.03, 0.2])
def test_after_a_stall_no_frame_is_rushed_or_skipped(where, stall_s):
    panel = FakePanel(144, 2)
    getattr(panel, where)[100] = stall_s
    timing = show(panel, 60).timing
    errors_ms = periods_ms(panel) - 1000 / 60
    assert (np.abs(errors_ms) > 0.05).sum() == 1 and errors_ms.min() > -0.05
    assert timing.max_period_error_ms == pytest.approx(errors_ms.max(), abs=0.05)
    assert timing.mistimed == (errors_ms.max() > 25)  # one period in 240 is within the allowed share


@pytest.mark.parametrize(("noise_ms", "allowance_ms"), [(0.3, 0.6), (5, 1.5)])
def test_noisy_timestamps_excuse_twice_their_noise_but_only_up_to_a_limit(noise_ms, allowance_ms):
    panel, traits = FakePanel(144, 48), FlipTraits(refresh_verified=True, period_noise_ms=noise_ms)
    panel.flip_stalls_s = dict.fromkeys(range(20, 100, 6), 0.004)
    panel.press_at((2, "j"))
    presenter = WindowPresenter(panel, VARIABLE, traits, clock=panel.clock)
    timing = presenter.show_trial(trial_at(VARIABLE, 70)).timing
    assert (timing.noise_allowance_ms, timing.mistimed) == (allowance_ms, True)


def test_a_short_delay_is_eased_out_within_the_tolerance():
    panel = FakePanel(144, 30)
    panel.draw_stalls_s[100] = 0.02
    show(panel, 60, study_of())
    errors_ms = periods_ms(panel) - 1000 / 60
    assert errors_ms.max() > 3 and errors_ms.min() > -0.55 and errors_ms.sum() == pytest.approx(0, abs=0.05)


def test_early_doubled_and_conflicting_keys_do_not_answer():
    early = ((0.1, "j"), (0.6, "j"), (1.4, "j"), (2.0, "j"), (2.0, "f"), (2.2, "space"))
    answer = show(FakePanel(144, 48), 60, keys=(*early, (3.0, "f")))
    assert answer.response == "smooth" and answer.response_time_s == pytest.approx(2.5, abs=0.04)
    hasty = study_of(procedure={"min_view_s": 0, "gap_s": 0})
    assert show(FakePanel(144, 30), 90, hasty, keys=((0.12, "j"), (0.6, "f"))).response == "smooth"


def test_escape_pauses_at_any_time_and_keys_can_be_changed():
    assert show(FakePanel(144, 48), 60, keys=((0.1, "escape"),)) is None
    assert show(FakePanel(144, 48), 60, keys=((2, FOCUS_LOST),)) is None
    swapped = study_of(keys={"jerky": "left", "smooth": "right"})
    assert show(FakePanel(144, 30), 60, swapped, keys=((2, "j"), (3, "right"))).response == "smooth"


def test_a_text_waits_for_a_fresh_press_of_its_own_keys():
    panel = FakePanel()
    panel.press_at((0, "space"), (0.1, "space"), (0.5, "j"), (1, "escape"))
    presenter = WindowPresenter(panel, VARIABLE, FlipTraits(), clock=panel.clock)
    assert presenter.show_text("Hello", ("proceed", "pause")) == "pause"


def test_a_held_key_counts_once_however_the_system_repeats_it():
    clock = FakeClock()
    keyboard = Keyboard(clock)
    keyboard.press("j")
    assert keyboard.take_presses() == ["j"]
    for release_first in (False, True):
        clock.sleep(1)
        if release_first:
            keyboard.release("j")
        keyboard.press("j")
    assert keyboard.take_presses() == []
    keyboard.release("j")
    clock.sleep(0.1)
    keyboard.press("j")
    assert keyboard.take_presses() == ["j"]


def test_typed_keys_that_are_read_together_all_count_but_a_held_return_does_not():
    keyboard = Keyboard(FakeClock(), typing=True)
    for key in (typed := ["1", "1", "period", "1", "return", "2", "return", "return"]):
        keyboard.press(key)
        keyboard.release(key)
    assert keyboard.take_presses() == typed[:-1]


def test_the_test_sequence_alternates_white_and_black():
    panel = FakePanel(144, 48)
    assert flash(panel, VARIABLE, [30], refresh_verified=True, clock=panel.clock)
    assert [set(frame.pixels.flat) for _, frame, _ in frames_lit(panel)] == [{255}, {0}] * 30
    assert periods_ms(panel) == pytest.approx(1000 / 30, abs=0.03)
