"""The two-interval forced choice (2IFC): which of two showings was smoother?"""

from experiment.responses.response import Response
from experiment.trials import Interval


class ForcedChoice(Response):
    def answer_for(self, detected: bool, reference_is: Interval | None) -> str:
        return "first" if detected == (reference_is == "first") else "second"


_KEYS = "Press {first_key} for the first, or {second_key} for the second."

FORCED_CHOICE = ForcedChoice(
    name="compare",
    answers=("first", "second"),
    needs_reference=True,
    outcomes=("wrong", "right"),
    estimator="forced choice",
    model_task="compare",
    texts={
        "instructions": (
            "You will see {sight}, twice.\n"
            "Watch both times, and decide which was smoother.\n\n"
            f"{_KEYS}\n\n"
            "They will often look the same. Then just guess."
        ),
        "jerky_example": (
            "First, some practice.\nOne of the two will be clearly jerky.\n\nPress {proceed_key} to see them."
        ),
        "question": f"Which was smoother?\n\n{_KEYS}",
        "key_reminder": f"Choose the smoother one.\n{_KEYS}",
    },
    practice_texts=("jerky_example",),
    question="which of two showings is smoother",
    methods_phrase="say which was smoother",
    procedure_defaults={"duration_s": 2.0},
)
