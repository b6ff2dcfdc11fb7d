"""The keys of `calibrate`, with no window."""

import pytest

from experiment.calibration.dialog import DialogResult, PhotometerDialog
from experiment.calibration.readings import LEVELS, non_monotonic_pairs, to_luminance_table
from experiment.study.settings import Display

TRUE = {level: round(0.2 + 200 * (level / 255) ** 2.2, 2) for level in LEVELS}


def after(keys, readings=()):
    dialog = PhotometerDialog(dict(readings), lambda _level: None)
    for key in keys.split():
        dialog.press(key)
    return dialog


@pytest.mark.parametrize(
    "keys",
    [
        "1 period 5",
        "1 comma 5",
        "numlock 1 decimal 5",
        "1 separator 5 0",
        "backspace 1 7 backspace lshift period 5",
        "x return 1 period 5",
    ],
)
def test_ways_to_type_a_reading(keys):
    dialog = after(f"{keys} return")
    assert (dialog.readings, dialog.level, dialog.notice) == ({0: 1.5}, 16, "")


@pytest.mark.parametrize("keys", ["", "period", "minus 1", "1 e 2", "1 comma 2 period 3", "n a n", "9 9 9 9 9 9"])
def test_what_is_no_luminance_is_refused(keys):
    dialog = after(f"{keys} return")
    assert (dialog.readings, dialog.level) == ({}, 0) and "Type a number" in dialog.texts[1]


def test_a_keypad_without_num_lock_is_explained():
    assert "Num Lock" in after("end").texts[1]


def test_going_back_corrects_or_keeps_a_reading_and_then_goes_on():
    start = "1 return 2 return 9 return 4 up"
    assert after(start).level == 32 and "read 9 cd/m²" in after(start).texts[0]
    for keys, readings in (("3 return", [1, 2, 3]), ("return", [1, 2, 9]), ("up up up 0 return", [0, 2, 9])):
        dialog = after(f"{start} {keys}")
        assert (list(dialog.readings.values()), dialog.level) == (readings, 48)


def test_at_the_curve_a_level_is_chosen_by_its_number():
    dialog = after("1 2 8 return 4 4 return", TRUE)
    assert (dialog.readings, dialog.level, dialog.result) == (TRUE | {128: 44}, None, None)
    dialog = after("1 2 7 return", TRUE)
    assert dialog.result is None and "127 is not one of the levels" in dialog.texts[1]
    assert after("return", TRUE).result is DialogResult.ACCEPTED and after("up", TRUE).level == 255


def test_a_fall_is_named_at_once():
    assert "from level 0 (5 cd/m²) to level 16 (2 cd/m²)" in after("5 return 2 return").texts[1]


@pytest.mark.parametrize(("level", "reading", "pair"), [(128, 4.4, (112, 128)), (128, 440, (128, 144))])
def test_readings_that_do_not_rise_are_not_accepted_until_they_are_retaken(level, reading, pair):
    wrong = TRUE | {level: reading}
    assert f"again: {pair[0]}, {pair[1]}." in after("", wrong).texts[0]
    assert after("return return return return", wrong).level == pair[0]
    keys = " ".join("4 4 return" if each == level else "return" for each in pair)
    assert after(f"return {keys} return", wrong).result is DialogResult.ACCEPTED


def test_a_display_that_clips_its_white_is_explained():
    assert "contrast" in after("", TRUE | {255: TRUE[240]}).heading


def test_a_white_that_lacks_its_point_is_doubted():
    assert "far above" in after("", TRUE | {255: 2002}).heading


@pytest.mark.parametrize("digits", [0, 1, 2])
@pytest.mark.parametrize("gamma", [1, 1.8, 2.2, 2.6])
def test_honest_readings_give_a_table_whatever_the_photometers_digits(gamma, digits):
    for black, white in ((0, 80), (0.04, 100), (0.6, 100), (1.2, 400)):
        readings = {level: round(black + white * (level / 255) ** gamma, digits) for level in LEVELS}
        dialog = after("return", readings)
        assert dialog.result is DialogResult.ACCEPTED and "far above" not in dialog.heading
        table = to_luminance_table(readings)
        assert [value for _, value in table] == sorted(set(readings.values()))
        Display(luminance_table=[list(pair) for pair in table])


def test_only_dark_levels_may_read_the_same():
    assert non_monotonic_pairs(TRUE | {64: TRUE[48]}) == [(48, 64)] and non_monotonic_pairs(TRUE | {16: 0.19}) == [
        (0, 16)
    ]
