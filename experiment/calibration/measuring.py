"""Hold the dialogue in a window."""

import time
from collections.abc import Callable

from experiment.calibration.dialogue import Dialogue
from experiment.calibration.screens import patch_picture, plot_picture, with_text
from experiment.display.pacing import Clock, Panel
from stimuli.scene import Frame

_POLL_S = 0.002
_LULL_S = 0.15  # drawing is slow, so it waits for a lull in the typing
_SETTLE_S = 0.05  # a release of Return that is read together with its next press would pass for auto-repeat
_REPAINT_S = 1.0  # another window may have covered ours


def measure(window: Panel, dialogue: Dialogue, say: Callable[[str], None], clock: Clock = time) -> None:
    """Return when the dialogue has ended. `say` gets each heading and notice once it is on the screen."""
    keys: list[str] = []
    while dialogue.ending is None:
        level, notice, size_px = dialogue.level, dialogue.notice, window.size_px
        picture = plot_picture(dialogue.readings, size_px) if level is None else patch_picture(level, size_px)
        frame = _show(window, Frame(with_text(picture, *(texts := dialogue.texts))))
        due_s = clock.perf_counter() + _SETTLE_S
        while clock.perf_counter() < due_s:
            keys += window.key_presses()
            clock.sleep(_POLL_S)
        say(f"{notice}\n{dialogue.heading}".strip())
        due_s = clock.perf_counter() + _REPAINT_S
        while dialogue.ending is None and dialogue.level == level:
            if keys := keys or window.key_presses():
                dialogue.press(keys.pop(0))
                due_s = clock.perf_counter() + _LULL_S
                if dialogue.level == level and dialogue.notice not in (notice, ""):
                    say(dialogue.notice)
                notice = dialogue.notice
            elif clock.perf_counter() < due_s:
                clock.sleep(_POLL_S)
            else:
                if texts != dialogue.texts:
                    frame = Frame(with_text(picture, *(texts := dialogue.texts)))
                _show(window, frame)
                due_s = clock.perf_counter() + _REPAINT_S


def _show(window: Panel, frame: Frame) -> Frame:
    window.draw(frame)
    window.flip()
    return frame
