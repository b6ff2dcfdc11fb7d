"""What the participant reads. No text may hint that answers steer the trials."""

import re
from typing import Annotated, Literal, get_args

from pydantic import BaseModel, ConfigDict, Field, field_validator

from critfps.model.tasks import Task

Action = Literal["jerky", "smooth", "proceed", "pause", "quit", "first", "second", "replay"]

_PLACEHOLDER = re.compile(r"\{(\w+)\}")
_PLACEHOLDERS = (*(f"{action}_key" for action in get_args(Action)), "percent_done")
_BAR, _PATTERN = "a white bar", "a pattern"
_JERKY_KEYS = "{jerky_key} is jerky, {smooth_key} is fluid."
_CHOICE_KEYS = "Press {first_key} for the first, or {second_key} for the second."
_REPLAY_HINT = "Press {replay_key} to see a trial again."
_PAUSE_HINT = "Press {pause_key} whenever you would like a break."
_CHOICE_TEXTS = {
    "instructions": (
        f"You will see {_BAR} move across the screen, twice.\n"
        "Watch both times, and decide which was smoother.\n\n"
        f"{_CHOICE_KEYS}\n\n"
        "They will often look the same. Then just guess.\n"
        "Keep the same distance from the screen.\n"
        f"{_PAUSE_HINT}\n\n"
        "Press {proceed_key} to begin."
    ),
    "jerky_example": "First, some practice.\nOne of the two will be clearly jerky.\n\nPress {proceed_key} to see them.",
    "question": f"Which was smoother?\n\n{_CHOICE_KEYS}",
}

Text = Annotated[str, Field(min_length=1, max_length=2000)]


class Wording(BaseModel):
    """The study file's [text] section."""

    model_config = ConfigDict(extra="forbid", frozen=True, strict=True)

    instructions: Text = (
        f"You will see {_BAR} move across the screen.\n"
        "Watch it, and decide how its motion looks.\n\n"
        "Press {jerky_key} if it looks jerky.\n"
        "Press {smooth_key} if it looks fluid.\n\n"
        "Take as long as you like, and go by your own impression.\n"
        "A very quick answer does not count: just press again.\n"
        "Keep the same distance from the screen.\n"
        f"{_PAUSE_HINT}\n\n"
        "Press {proceed_key} to begin."
    )
    jerky_example: Text = (
        "First, an example of jerky motion.\nWatch it, then press {jerky_key}.\n\nPress {proceed_key} to see it."
    )
    smooth_example: Text = (
        "Now an example of fluid motion.\nWatch it, then press {smooth_key}.\n\nPress {proceed_key} to see it."
    )
    more_practice: Text = f"Now try a few on your own.\n{_JERKY_KEYS}\n\nPress {{proceed_key}} to go on."
    practice_reminder: Text = (
        f"Most people see that one the other way.\n{_JERKY_KEYS}\n\nPress {{proceed_key}} to go on."
    )
    practice_done: Text = (
        "That was the practice.\nFrom now on the differences may be subtle.\n\nPress {proceed_key} to start."
    )
    block_break: Text = (
        "Time for a break. You are about {percent_done}% of the way through.\n\nPress {proceed_key} when you are ready."
    )
    paused: Text = (
        "Paused. You are about {percent_done}% of the way through.\n"
        f"{_JERKY_KEYS}\n\n"
        "Press {proceed_key} to go on, or {pause_key} to quit.\n"
        "If the keys do nothing, click on this screen."
    )
    confirm_quit: Text = (
        "Quit now? The session can be resumed later.\n\nPress {quit_key} to quit, or {proceed_key} to go on."
    )
    timing_trouble: Text = (
        "Please call the experimenter.\n\n"
        "The display has mistimed several trials. They will be shown again.\n"
        "Close other programs, or quit and run critfps check-display.\n\n"
        "Press {proceed_key} to go on, or {pause_key} to quit."
    )
    saving_trouble: Text = (
        "Please call the experimenter.\n\n"
        "The last answer could not be saved yet. All earlier answers are safe.\n"
        "Free some space on the disk, or reconnect it.\n\n"
        "Press {proceed_key} to try again, or {pause_key} to quit."
    )
    question: Text = f"How did it look?\n\n{_JERKY_KEYS}"
    too_early: Text = "You answered before the end. Please answer again."
    feedback_right: Text = "Right"
    feedback_wrong: Text = "Wrong"
    fixation: Text = (
        "Keep your eyes on the cross in the middle.\nDo not follow the motion.\n\nPress {proceed_key} to go on."
    )
    pursuit: Text = "Follow the small square with your eyes.\n\nPress {proceed_key} to go on."
    free_gaze: Text = "From now on, look wherever you like.\n\nPress {proceed_key} to go on."
    adapting: Text = (
        "Your eyes need a moment to get used to the brightness.\n"
        "Keep looking at the screen until the next text appears.\n\nPress {proceed_key} to start."
    )
    adapted: Text = "Thank you.\n\nPress {proceed_key} to go on."
    closing: Text = "That is all. Thank you!\n\nPress {proceed_key} to close."

    def suited_to(self, task: Task, *, is_white_bar: bool, can_replay: bool) -> "Wording":
        """Adapt the texts that the lab has left at their defaults."""
        texts = {}
        for name, field in Wording.model_fields.items():
            if (text := getattr(self, name)) == field.default:
                if task.has_reference:
                    text = _CHOICE_TEXTS.get(
                        name, text.replace(_JERKY_KEYS, f"Choose the smoother one.\n{_CHOICE_KEYS}")
                    )
                if can_replay and name == "question":
                    text = f"{text}\n{_REPLAY_HINT}"
                elif can_replay:
                    text = text.replace(_PAUSE_HINT, f"{_REPLAY_HINT}\n{_PAUSE_HINT}")
                texts[name] = text if is_white_bar else text.replace(_BAR, _PATTERN)
        return self.model_copy(update=texts)

    @field_validator("*")
    @classmethod
    def _check_placeholders(cls, text: str) -> str:
        for name in placeholders(text):
            if name not in _PLACEHOLDERS:
                raise ValueError(f"{{{name}}} is not a placeholder; use {', '.join(_PLACEHOLDERS)}")
        return text


def placeholders(text: str) -> list[str]:
    return _PLACEHOLDER.findall(text)


def fill(text: str, keys: BaseModel, share_done: float = 0) -> str:
    """Put key names and progress into a text. Progress is rough, since a finer one would reveal reversals."""
    values = {f"{action}_key": name.capitalize() for action, name in keys if name}
    values["percent_done"] = str(min(90, 10 * round(10 * share_done)))
    return _PLACEHOLDER.sub(lambda match: values[match[1]], text)
