"""What fills the screen while no pattern does: gaps, pauses and texts."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from stimuli.luminance import LINEAR, Floats, Transfer, luminance_of
from stimuli.motion import Pixels

LEAST_LEGIBLE_STEP = 70
"""In code values, between text and what lies behind it."""
_UNNOTICED_SHARE = 0.03  # a smaller change of the mean light is not worth a step in the background


@dataclass(frozen=True)
class Surround:
    levels: tuple[int, ...] = (0,)
    """One grey level, or red, green and blue."""
    ink_level: int = 255
    transfer: Transfer | None = None
    """If given, a screen of text keeps the mean light of an empty one, as far as that is possible."""

    @property
    def keeps_mean_light(self) -> bool:
        return self.transfer is not None

    @classmethod
    def with_constant_light(cls, levels: tuple[int, ...], transfer: Transfer) -> "Surround":
        """Text is black where that can be read, and elsewhere only as bright as it must be."""
        grey = cls(levels, transfer=transfer).grey_level
        return cls(levels, 0 if grey >= LEAST_LEGIBLE_STEP else grey + LEAST_LEGIBLE_STEP, transfer)

    @cached_property
    def pixels(self) -> Pixels:
        return np.array([[self.levels]] if len(self.levels) > 1 else [self.levels], np.uint8)

    @cached_property
    def grey_level(self) -> int:
        """The grey that gives as much light."""
        transfer = self.transfer or LINEAR
        return int(transfer.encode(luminance_of(transfer.light_of(self.pixels))).item())

    def inked(self, ink: Pixels) -> Pixels:
        """`ink` runs from 0, where the surround shows, to 255."""
        return self._shades(np.array(self.levels, float))[ink]

    def with_text(self, ink: Pixels) -> Pixels:
        """For ink that has the size of the whole screen."""
        if (transfer := self.transfer) is None:
            return self.inked(ink)
        shares, wanted = np.bincount(ink.ravel(), minlength=256) / ink.size, transfer.light_of(self.levels)
        excess = shares @ transfer.light_of(self._shades(np.array(self.levels, float))) - wanted
        if np.abs(excess).sum() <= _UNNOTICED_SHARE * wanted.sum():
            return self.inked(ink)
        return self._shades(transfer.code_of((wanted - excess).clip(0, 1)))[ink]

    def _shades(self, behind: Floats) -> Pixels:
        shades = np.linspace(behind, self.ink_level, 256).round().astype(np.uint8)
        return np.asarray(shades if len(self.levels) > 1 else shades[:, 0])
