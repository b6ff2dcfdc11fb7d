"""Set text in any script as a picture.

PsychoPy's text neither shapes scripts such as Devanagari nor falls back to a second font. Matplotlib's does.
"""

import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator
from functools import cache, lru_cache, partial
from pathlib import Path

import numpy as np
from matplotlib import font_manager, ft2font
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from numpy.typing import NDArray

from critfps import InputError

_BUNDLED_FAMILY = "DejaVu Sans"
_LINES_PER_SCREEN = 30
_LINE_SPACING = 1.5
_USED_SHARE = 0.85
_TAB_EMS = 1.6
_POINTS_ARE_PIXELS_DPI = 72
_SCALE_POINT = re.compile(r"(?P<digit>\d)\t(?P<label>.*)")
# Chinese and Japanese may break after any character, other scripts at spaces.
_PIECE = re.compile(r"[\u3040-\u9fff][\u3001\u3002\uff01-\uff1f]*\s*|[^\s\u3040-\u9fff]+\s*")


def font_families(texts: Iterable[str]) -> tuple[str, ...]:
    """Fonts that between them hold every character. Raises InputError if this computer has none."""
    missing = {ord(char) for text in texts for char in text if unicodedata.category(char)[0] not in "CZ"}
    missing -= ft2font.FT2Font(font_manager.findfont(_BUNDLED_FAMILY)).get_charmap().keys()
    families = [_BUNDLED_FAMILY]
    for path in _system_fonts() if missing else ():
        try:
            font = ft2font.FT2Font(path)
            covered = missing & font.get_charmap().keys()
            if covered:
                font_manager.fontManager.addfont(path)
                families.append(font.family_name)
        except (RuntimeError, OSError):  # bitmap, colour and broken fonts
            continue
        if not (missing := missing - covered):
            break
    if missing:
        examples = ", ".join(f"{chr(code)} (U+{code:04X})" for code in sorted(missing)[:5])
        raise InputError(
            f"No font on this computer has {examples}, which the study's [text] uses. "
            "Install one for that script, such as a Noto font."
        )
    return tuple(families)


@cache
def _system_fonts() -> list[str]:
    """Plain sans-serif faces first."""

    def rank(path: str) -> tuple[bool, bool, str]:
        name = Path(path).name.lower()
        return bool(re.search("bold|italic|light|thin|black|lastresort", name)), "sans" not in name, name

    return sorted(font_manager.findSystemFonts(), key=rank)


@lru_cache(maxsize=4)  # the question after a trial comes again and again
def text_image(text: str, size_px: tuple[int, int], families: tuple[str, ...]) -> NDArray[np.uint8]:
    """Light text centred on black, wrapped, and shrunk until it fits.

    Lines that begin with a digit and a tab are the points of a scale. They form two columns, and are never wrapped.
    """
    width_px, height_px = size_px
    figure = Figure(dpi=_POINTS_ARE_PIXELS_DPI, facecolor="black")
    figure.set_size_inches((width_px + 0.5) / figure.dpi, (height_px + 0.5) / figure.dpi)
    canvas = FigureCanvasAgg(figure)
    renderer = canvas.get_renderer()  # type: ignore[no-untyped-call]
    font = font_manager.FontProperties(family=list(families), size=min(size_px) / _LINES_PER_SCREEN)

    def length_px(line: str) -> float:
        if point := _SCALE_POINT.fullmatch(line):
            return _TAB_EMS * font.get_size() + length_px(point["label"])
        return float(renderer.get_text_width_height_descent(line, font, False)[0])

    def fits(line: str) -> bool:
        return length_px(line) <= _USED_SHARE * width_px

    while True:
        lines = [line for paragraph in text.lstrip().rstrip(" \r\n").split("\n") for line in _wrap(paragraph, fits)]
        line_px = font.get_size() * _LINE_SPACING
        points = [line for line in lines if _SCALE_POINT.fullmatch(line)]
        if (len(lines) * line_px <= _USED_SHARE * height_px and all(map(fits, points))) or font.get_size() <= 1:
            break
        font.set_size(font.get_size() * 0.9)
    write = partial(figure.text, fontproperties=font, color="0.85", parse_math=False)
    scale_left_px = (width_px - max(map(length_px, points), default=0)) / 2
    for index, line in enumerate(lines):
        y = 0.5 + ((len(lines) - 1) / 2 - index - 0.25) * line_px / height_px
        if point := _SCALE_POINT.fullmatch(line):
            write(scale_left_px / width_px, y, point["digit"])
            write((scale_left_px + _TAB_EMS * font.get_size()) / width_px, y, point["label"])
        else:
            write(0.5, y, line, ha="center")
    canvas.draw()  # type: ignore[no-untyped-call]
    return np.array(np.asarray(renderer.buffer_rgba())[:, :, 0])


def _wrap(paragraph: str, fits: Callable[[str], bool]) -> Iterator[str]:
    if _SCALE_POINT.fullmatch(paragraph) or fits(paragraph):
        yield paragraph
        return
    line = ""
    for piece in _PIECE.findall(paragraph):
        for part in [piece] if fits(piece) else piece:
            if line and not fits(line + part.rstrip()) and unicodedata.category(part[0])[0] != "M":
                yield line.rstrip()
                line = ""
            line += part
    yield line.rstrip()
