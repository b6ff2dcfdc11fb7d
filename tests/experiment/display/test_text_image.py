import numpy as np
import pytest

from critfps import InputError
from experiment.display.text_image import font_families, text_image
from experiment.study.wording import Wording


@pytest.mark.parametrize("size_px", [(1920, 1080), (960, 540), (333, 701)])
@pytest.mark.parametrize("text", [Wording().instructions, "word " * 400, "x" * 500, "Нажмите J\nاضغط F\n$a_$"], ids=len)
def test_any_text_fits_on_the_screen(size_px, text):
    image = text_image(text, size_px, font_families([text]))
    assert image.shape == size_px[::-1] and image.max() > 100
    margin = min(size_px) // 30
    assert image.sum() == image[margin:-margin, margin:-margin].sum()


def test_arabic_letters_are_joined_and_run_from_the_right():
    families = font_families(["ا"])

    def inked_columns(text):
        return np.flatnonzero(text_image(text, (960, 540), families).any(axis=0))

    assert np.diff(inked_columns("بببب")).max() == 1
    short_word_first = inked_columns("ب    بببببب")
    assert np.diff(short_word_first).argmax() > len(short_word_first) / 2


def test_a_character_that_no_font_has_is_refused_before_anyone_is_seated(monkeypatch):
    monkeypatch.setattr("experiment.display.text_image._system_fonts", list)
    with pytest.raises(InputError, match=r"U\+6F22.*Install"):
        font_families(["漢"])
