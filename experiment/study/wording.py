"""What the participant reads and presses. No text may hint that answers steer the trials."""

import re
from typing import Annotated

from pydantic import Field, field_validator

from critfps.common.settings_file import Section
from experiment.responses.rating import Rating
from experiment.responses.response import Response
from experiment.responses.yes_no import YES_NO
from experiment.sources.source import MOVING

NAMED_KEYS = ("space", "escape", "return", "tab", "backspace", "left", "right", "up", "down")

Action = str
"""What a key does: the name of a field of `Keys`, or a rating's digit."""
Text = Annotated[str, Field(min_length=1, max_length=2000)]


class Keys(Section):
    """The study file's [keys] section."""

    jerky: str = "j"
    smooth: str = "f"
    proceed: str = "space"
    pause: str = "escape"
    quit: str = "y"
    first: str = "f"
    second: str = "j"
    replay: str | None = None

    @field_validator("*")
    @classmethod
    def _check_name(cls, name: str | None) -> str | None:
        if name is None:
            return None
        if not (name.lower() in NAMED_KEYS or (len(name) == 1 and name.isascii() and name.isalnum())):
            raise ValueError(f"{name!r} is not a key; use a letter, a digit or one of {', '.join(NAMED_KEYS)}")
        return name.lower()

    def key_of(self, action: Action) -> str:
        return action if action.isdigit() else getattr(self, action)

    def check_distinct(self, response: Response) -> None:
        names = [*map(self.key_of, response.answers), self.proceed, self.pause]
        names += filter(None, [self.replay])
        # Quitting is asked on a screen of its own, so its key may also be an answer.
        if len(set(names)) < len(names) or self.quit in (self.proceed, self.pause):
            raise ValueError(
                f"keys: each action needs a key of its own, but the keys are {', '.join([*names, self.quit])}"
            )


_PLACEHOLDER = re.compile(r"\{(\w+)\}")
_SCALE_ON_OWN_LINES = re.compile(r"\n?\{scale\}\n?")
_PLACEHOLDERS = (*(f"{action}_key" for action in Keys.model_fields), "percent_done", "scale")


def _default_texts(response: Response, sight: str, *, can_replay: bool) -> dict[str, str]:
    """Those that depend on the task, the pattern or the keys."""
    texts, replay_hint = response.texts, "\nPress {replay_key} to see a trial again." * can_replay
    reminder, go_on = texts["key_reminder"], "Press {proceed_key} to go on"
    return {
        "instructions": (
            f"{texts['instructions'].replace('{sight}', sight)}\n"
            f"Keep the same distance from the screen.{replay_hint}\n"
            "Press {pause_key} whenever you would like a break.\n\n"
            "Press {proceed_key} to begin."
        ),
        "jerky_example": texts["jerky_example"],
        "more_practice": f"Now try a few on your own.\n{reminder}\n\n{go_on}.",
        "practice_reminder": f"Most people see that one the other way.\n{reminder}\n\n{go_on}.",
        "paused": (
            "Paused. You are about {percent_done}% of the way through.\n"
            f"{reminder}\n\n{go_on}, or {{pause_key}} to quit.\n"
            "If the keys do nothing, click on this screen."
        ),
        "question": texts["question"] + replay_hint,
    }


_THESIS_TEXTS = _default_texts(YES_NO, MOVING.format("a white bar"), can_replay=False)


class Wording(Section):
    """The study file's [text] section."""

    instructions: Text = _THESIS_TEXTS["instructions"]
    jerky_example: Text = _THESIS_TEXTS["jerky_example"]
    smooth_example: Text = (
        "Now an example of fluid motion.\nWatch it, then press {smooth_key}.\n\nPress {proceed_key} to see it."
    )
    more_practice: Text = _THESIS_TEXTS["more_practice"]
    practice_reminder: Text = _THESIS_TEXTS["practice_reminder"]
    practice_done: Text = (
        "That was the practice.\nFrom now on the differences may be subtle.\n\nPress {proceed_key} to start."
    )
    block_break: Text = (
        "Time for a break. You are about {percent_done}% of the way through.\n\nPress {proceed_key} when you are ready."
    )
    paused: Text = _THESIS_TEXTS["paused"]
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
        "A backup or sync program may hold the file: pause it.\n"
        "Otherwise free some space on the disk, or reconnect it.\n\n"
        "Press {proceed_key} to try again, or {pause_key} to quit."
    )
    question: Text = _THESIS_TEXTS["question"]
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
    scale_labels: list[Annotated[str, Field(max_length=100)]] | None = Field(default=None, min_length=2)

    @property
    def texts(self) -> dict[str, str]:
        return {name: text for name, text in self if isinstance(text, str)}

    def check_suits(self, response: Response, *, can_replay: bool) -> None:
        used = {name for text in self.texts.values() for name in _PLACEHOLDER.findall(text)}
        if "replay_key" in used and not can_replay:
            raise ValueError("text: {replay_key} is used, but there is no such key; set keys.replay")
        if isinstance(response, Rating):
            response.labels_of(self.scale_labels)  # it refuses those that do not fit the scale
        elif "scale" in used:
            raise ValueError('text: {scale} needs task = "rating"')

    def suited_to(self, response: Response, sight: str, *, can_replay: bool) -> "Wording":
        """Adapt the texts that the lab has left at their defaults, and put in the rating scale."""
        texts = _default_texts(response, sight, can_replay=can_replay)
        texts = self.texts | {name: text for name, text in texts.items() if getattr(self, name) == _THESIS_TEXTS[name]}
        if isinstance(response, Rating):
            if "{scale}" not in texts["question"]:
                texts["question"] += "\n\n{scale}"
            scale = response.scale_lines(self.scale_labels)
            texts = {name: _SCALE_ON_OWN_LINES.sub(lambda _: f"\n{scale}\n", text) for name, text in texts.items()}
        return self.model_copy(update=texts)

    @field_validator("*")
    @classmethod
    def _check_placeholders(cls, text: object) -> object:
        for name in _PLACEHOLDER.findall(text) if isinstance(text, str) else ():
            if name not in _PLACEHOLDERS:
                raise ValueError(f"{{{name}}} is not a placeholder; use {', '.join(_PLACEHOLDERS)}")
        return text

    @field_validator("scale_labels")
    @classmethod
    def _check_labels(cls, labels: list[str] | None) -> list[str] | None:
        if any({*"{}\t\r\n"} & {*label} for label in labels or ()):
            raise ValueError("a label must be one line, with no tab and no curly brackets")
        return labels


def fill(text: str, keys: Keys, share_done: float = 0) -> str:
    """Put key names and progress into a text. Progress is rough, since a finer one would reveal reversals."""
    values = {f"{action}_key": name.capitalize() for action, name in keys if name}
    values["percent_done"] = str(min(90, 10 * round(10 * share_done)))
    return _PLACEHOLDER.sub(lambda match: values[match[1]], text)
