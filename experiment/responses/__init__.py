"""What can be asked.

A new task is a `Response` with a place in `RESPONSES`, its name in `ProcedureSettings.task`, and a field in `Keys` for
each new answer other than a digit.
"""

from experiment.responses.forced_choice import FORCED_CHOICE
from experiment.responses.rating import RATING
from experiment.responses.response import Response
from experiment.responses.yes_no import YES_NO

RESPONSES: dict[str, Response] = {response.name: response for response in (YES_NO, FORCED_CHOICE, RATING)}
"""By the study file's `task`."""


def response_of(task: str) -> Response:
    """A table that names no task holds yes/no answers."""
    return RESPONSES.get(task, YES_NO)
