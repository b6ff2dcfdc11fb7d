"""How pixels relate to degrees of visual angle."""

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class Screen:
    """A flat screen with square pixels, seen head on."""

    width_px: int = 1920
    height_px: int = 1080
    width_cm: float = 60
    distance_cm: float = 70

    @property
    def size_px(self) -> tuple[int, int]:
        return self.width_px, self.height_px

    @property
    def width_deg(self) -> float:
        return math.degrees(2 * math.atan(self.width_cm / 2 / self.distance_cm))

    @property
    def pixels_per_degree(self) -> float:
        """The mean over the whole width. PsychoPy's `deg` unit is the value at the centre, and lower."""
        return self.width_px / self.width_deg

    @property
    def centre_speed_factor(self) -> float:
        """A flat screen is nearest at its centre, so a steady motion crosses more degrees there than on average."""
        return math.degrees(self.width_cm / self.distance_cm) / self.width_deg
