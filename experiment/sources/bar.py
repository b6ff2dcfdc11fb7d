"""The thesis's stimulus: a bar on a plain background."""

from experiment.sources.source import Source
from stimuli.bar import BAR_SHARE, Bar
from stimuli.motion import Motion


class BarSource(Source):
    own_keys = ("edge_blur_deg",)
    fills_screen = False
    length_share = BAR_SHARE

    def pattern(self, motion: Motion) -> Bar:
        stimulus = self.stimulus
        return Bar(motion, self.transfer, stimulus.bar_level, stimulus.background_level, stimulus.edge_blur_deg)

    def methods_phrase(self, levels: str) -> str:
        blur_deg = self.stimulus.edge_blur_deg
        softness = f", with edges blurred by an SD of {blur_deg:g}°," if blur_deg else ""
        return f"A bar ({levels}) that covered a fifth of the screen{softness}"

    def description(self) -> dict[str, object]:
        return {"edge_blur_deg": self.stimulus.edge_blur_deg or None}

    @property
    def noun(self) -> str:
        return "a white bar" if self.stimulus.bar_level == 255 else super().noun

    @property
    def drawing_cost(self) -> float:
        """Softer edges cost more. The softest that a study may ask for still rank below 1, the other patterns."""
        return self.stimulus.edge_blur_deg / 100

    def extreme_levels(self) -> tuple[int, int]:
        """A bar with very soft edges reaches neither of its levels."""
        if not self.stimulus.edge_blur_deg:
            return self.stimulus.levels
        pixels = self.pattern(self.motion(0, 0)).pixels(0)
        return int(pixels.min()), int(pixels.max())
