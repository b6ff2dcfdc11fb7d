"""The thesis's test sequence for a light sensor: black and white frames in turn."""

import time
from collections.abc import Sequence

from experiment.display.pacing import Clock, FlipLog, Panel, cadence_for, play
from experiment.frame_plans import EvenFrames
from experiment.study.settings import Study
from stimuli.scene import Frame

BURST_S = 2.0
PAUSE_S = 1.0
FLASH_WARNING = (
    "The whole screen will flash black and white.\nFlicker can cause seizures: look away.\n\n"
    "Start the sensor's recording.\nThen press {proceed_key} to begin, or {pause_key} to stop."
)


def flash(
    panel: Panel,
    study: Study,
    rates_hz: Sequence[float],
    *,
    refresh_verified: bool,
    clock: Clock = time,
) -> bool:
    """Show a burst at each rate, with black between. False means that the pause key stopped it."""
    frames = [Frame.of_code_value(level) for level in (255, 0)]
    for rate_hz in rates_hz:
        cadence = cadence_for(study, EvenFrames(rate_hz), refresh_verified=refresh_verified)
        flips = 2 * max(3, round(BURST_S * rate_hz / 2)) * cadence.flips_per_frame

        def over(log: FlipLog, flips: int = flips) -> bool:
            return len(log.returned_s) >= flips or study.keys.pause in panel.key_presses()

        log = play(panel, cadence, lambda frame: frames[frame % 2], over, lead_in_s=PAUSE_S, clock=clock)
        if len(log.returned_s) < flips:
            return False
    clock.sleep(PAUSE_S)
    return True
