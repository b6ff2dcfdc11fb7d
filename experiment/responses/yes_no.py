"""The thesis's yes/no task: does this motion look jerky?"""

from experiment.responses.response import Response
from experiment.trials import Interval


class YesNo(Response):
    def answer_for(self, detected: bool, reference_is: Interval | None) -> str:
        return "jerky" if detected else "smooth"


_KEY_REMINDER = "{jerky_key} is jerky, {smooth_key} is fluid."

YES_NO = YesNo(
    name="jerky",
    answers=("jerky", "smooth"),
    needs_reference=False,
    outcomes=("smooth", "jerky"),
    estimator="yes/no",
    model_task="jerky",
    texts={
        "instructions": (
            "You will see {sight}.\n"
            "Watch it, and decide how its motion looks.\n\n"
            "Press {jerky_key} if it looks jerky.\n"
            "Press {smooth_key} if it looks fluid.\n\n"
            "Take as long as you like, and go by your own impression.\n"
            "A very quick answer does not count: just press again."
        ),
        "jerky_example": (
            "First, an example of jerky motion.\nWatch it, then press {jerky_key}.\n\nPress {proceed_key} to see it."
        ),
        "question": f"How did it look?\n\n{_KEY_REMINDER}",
        "key_reminder": _KEY_REMINDER,
    },
    practice_texts=("jerky_example", "smooth_example", "more_practice"),
    question="whether motion is jerky",
    methods_phrase="call the motion jerky or smooth",
)
