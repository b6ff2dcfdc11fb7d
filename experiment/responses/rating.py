"""Absolute category rating (ITU-T P.910): how good was the motion, on a scale of whole numbers?"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache

from experiment.responses.response import Response
from experiment.trials import Interval

USUAL_SCALE = (1, 5)
_P910_LABELS = ("Bad", "Poor", "Fair", "Good", "Excellent")
_SHOWING_S = 5.0  # the scale comes after the motion, so a showing must end by itself


class Rating(Response):
    """The answers are the scale's digits, from the worst to the best."""

    def answer_for(self, detected: bool, reference_is: Interval | None) -> str:
        return self.answers[0 if detected else -1]

    def scale_lines(self, labels: Sequence[str] | None) -> str:
        """The best comes first, and a tab follows each digit."""
        label_of = self.labels_of(labels)
        return "\n".join(f"{digit}\t{label_of.get(digit, '')}" for digit in reversed(self.answers))

    def labels_of(self, labels: Sequence[str] | None) -> dict[str, str]:
        """By digit. They are spread evenly from the worst up, so two name the ends."""
        steps = len(self.answers) - 1
        labels = labels or (_P910_LABELS[::4] if steps % 4 else _P910_LABELS)
        if steps % (len(labels) - 1):
            raise ValueError(
                f"text: {len(labels)} scale_labels do not fit a scale of {steps + 1} points. Give one for each point, "
                'from the worst to the best, with "" for a point that has none'
            )
        labelled = self.answers[:: steps // (len(labels) - 1)]
        return {digit: label for digit, label in zip(labelled, labels, strict=True) if label}


_KEY_REMINDER = "Answer with the number keys. A higher number is better."

RATING = Rating(
    name="rating",
    answers=(),
    needs_reference=False,
    outcomes=("above the worst", "the worst"),
    estimator="rating",
    model_task="rating",
    texts={
        "instructions": (
            "You will see {sight}.\n"
            "When it has gone, rate its motion with a number key.\n\n"
            "{scale}\n\n"
            "There is no right answer, so go by your own impression."
        ),
        "jerky_example": (
            "First, some practice.\nIt shows both ends of the range that you will see.\n\n"
            "Press {proceed_key} to see it."
        ),
        "question": "How good was the motion?\n\n{scale}\n\nPress a number.",
        "key_reminder": _KEY_REMINDER,
    },
    practice_texts=("jerky_example",),
    question="for a rating",
    methods_phrase="rate the motion",
    procedure_defaults={"method": "constant", "duration_s": _SHOWING_S},
)
"""It stands for the task on any scale. A study's own comes from `rating_on`."""


@cache
def rating_on(lowest: int, highest: int) -> Rating:
    digits = tuple(map(str, range(lowest, highest + 1)))
    return replace(RATING, answers=digits, methods_phrase=f"rate the motion from {lowest} to {highest}")
