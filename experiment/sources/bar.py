"""A bar on a plain background. With its default size, it is the thesis's stimulus."""

import math

from critfps import InputError
from experiment.sources.source import MOVING, Source
from stimuli.bar import BAR_SHARE, Bar
from stimuli.motion import Motion
from stimuli.short_bar import ShortBar

_LEAST_SIZE_PX = 0.95  # one pixel, as people round it in degrees


class BarSource(Source):
    own_keys = ("edge_blur_deg", "width_deg", "height_deg")
    fills_screen = False

    def pattern(self, motion: Motion) -> Bar | ShortBar:
        stimulus = self.stimulus
        levels = stimulus.bar_level, stimulus.background_level
        bar = Bar(motion, self.transfer, *levels, stimulus.edge_blur_deg, self.length_share)
        return ShortBar(bar, stimulus.height_deg * self.screen.pixels_per_degree) if stimulus.height_deg else bar

    def contrast_sample(self, motion: Motion) -> Bar:
        return pattern.middle if isinstance(pattern := self.pattern(motion), ShortBar) else pattern

    def methods_phrase(self, levels: str) -> str:
        width_deg, height_deg, blur_deg = self.stimulus.width_deg, self.stimulus.height_deg, self.stimulus.edge_blur_deg
        size = f"covered {f'{width_deg:g}°' if width_deg else 'a fifth of the screen'}"
        if width_deg or height_deg:
            size += f" along its motion and {f'{height_deg:g}°' if height_deg else 'the whole screen'} across it"
        softness = f", with edges blurred by an SD of {blur_deg:g}°," if blur_deg else ""
        return f"A bar ({levels}) that {size}{softness}"

    def description(self) -> dict[str, object]:
        stimulus = self.stimulus
        sizes = {"bar_width_deg": stimulus.width_deg, "bar_height_deg": stimulus.height_deg}
        return {"edge_blur_deg": stimulus.edge_blur_deg or None, **sizes}

    def check(self) -> None:
        """It must cover a pixel, and fit on the screen. One that filled the screen's length would show no motion."""
        motion, pixels_per_degree = self.motion(0, 0), self.screen.pixels_per_degree
        for key, most_px in (("width_deg", motion.length_px - 1), ("height_deg", motion.breadth_px)):
            size_deg = getattr(self.stimulus, key)
            if size_deg and not _LEAST_SIZE_PX <= size_deg * pixels_per_degree <= most_px:
                raise InputError(
                    f"{key} = {size_deg:g} is {size_deg * pixels_per_degree:.4g} pixels. With the direction "
                    f'"{motion.direction}", this screen allows {1 / pixels_per_degree:.3g} (one pixel) to '
                    f"{math.floor(100 * most_px / pixels_per_degree) / 100:g}. Leave the key out for the default size."
                )

    @property
    def length_share(self) -> float:
        if (width_deg := self.stimulus.width_deg) is None:
            return BAR_SHARE
        return min(1, width_deg * self.screen.pixels_per_degree / self.motion(0, 0).length_px)

    @property
    def sight(self) -> str:
        if self.stimulus.bar_level != 255:
            return super().sight
        return MOVING.format("a white shape" if self.stimulus.width_deg or self.stimulus.height_deg else "a white bar")

    @property
    def lighting(self) -> tuple[object, ...]:
        return *super().lighting, self.stimulus.width_deg, self.stimulus.height_deg

    @property
    def drawing_cost(self) -> float:
        """Softer edges cost more, and most where the bar has four. All rank below 1, the other patterns."""
        return self.stimulus.edge_blur_deg * (4 if self.stimulus.height_deg else 1) / 100

    def extreme_levels(self) -> tuple[int, int]:
        """A bar that is very soft or very small does not reach its levels."""
        pixels = self.contrast_sample(self.motion(0, 0)).pixels(0)
        return int(pixels.min()), int(pixels.max())
