"""Use the graphics card for pictures only if it draws what the processor does."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from experiment.display.drawing.card import Card
from experiment.display.drawing.painter import read_back
from experiment.display.drawing.renderer import PicturePath, is_software
from experiment.display.drawing.shader import UnusableCard
from stimuli.geometry import Screen
from stimuli.luminance import Transfer
from stimuli.motion import Direction, Motion
from stimuli.pan import Blend, Pan

_ROUNDING_LEVELS = 1  # the two add in different ways, so a sum can fall on either side of a half
_STRIP_PX = 16  # narrow, so that hundreds of terms take the processor no time
_TIME_S = 0.37  # any at which the picture has moved


def checked_card(gl: Any, size_px: tuple[int, int], transfer: Transfer) -> tuple[Card | None, PicturePath]:
    """This draws in the back buffer, and shows nothing."""
    try:
        if is_software(gl.gl_info.get_renderer()):
            raise UnusableCard("the renderer is software or virtual")  # which is slower with the shader than without
        card = Card(gl, size_px)
        for blend in _test_frames(size_px, transfer):
            card.draw(blend)
            drawn = read_back(gl, blend.pan.motion.screen.size_px).astype(np.int16)
            if (levels := np.abs(drawn - np.atleast_3d(blend.pixels())).max()) > _ROUNDING_LEVELS:
                raise UnusableCard(f"the graphics card's pixels are up to {levels} levels wrong")
    except (UnusableCard, gl.GLException, gl.lib.MissingFunctionException) as error:
        return None, PicturePath("processor", str(error))
    return card, PicturePath("card")


def _test_frames(size_px: tuple[int, int], transfer: Transfer) -> Iterator[Blend]:
    """Noise shows any misplaced pixel. It fades to black, where too little precision shows."""
    width_px, height_px = size_px
    noise = np.random.default_rng(0).integers(256, size=(height_px, width_px, 3), dtype=np.uint8)
    noise = (noise * np.linspace(1, 0, height_px, dtype=np.float32)[:, None, None]).astype(np.uint8)
    cases: tuple[tuple[Any, Direction, float, float], ...] = (
        (noise, "right", 2000, 5),  # the largest textures that a trial can need
        (noise[:, :_STRIP_PX, 0].copy(), "up", 30_000, 10),  # hundreds of terms, in case a card cuts long loops short
    )
    for picture, direction, speed_px_s, exposure_ms in cases:
        screen = Screen(*picture.shape[1::-1])
        motion = Motion(screen, speed_px_s / screen.pixels_per_degree, exposure_ms, direction)
        yield Pan(motion, picture, transfer).blend(_TIME_S)
