"""The other end of `critfps.analyze`: run the command, and hand over what it found as JSON."""

import json
import warnings
from pathlib import Path
from typing import Any

import typer

from critfps import InputError
from critfps_cli.main import run_command


def main(answer_path: str, *arguments: str) -> None:
    answer: Any = {}
    with warnings.catch_warnings(record=True) as caught:
        try:
            answer = run_command(["analyze", *arguments], standalone_mode=False)
        except InputError as refusal:
            answer["error"] = str(refusal)
        except typer.BadParameter as error:
            answer["error"] = error.format_message()
    Path(answer_path).write_text(json.dumps(answer | {"warnings": [str(each.message) for each in caught]}))
