"""Expand paths as a Unix shell would, since Windows's shells do not.

Typer's own expansion treats every argument as a pattern, so that `--out take[1].mp4` would overwrite take1.mp4.
"""

import functools
import glob
import os
import re
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

# The commands' arguments that name a file or a folder to read. Only these may be patterns.
_INPUTS = (
    "inputs",
    "video",
    "study_path",
    "study",
    "folder",
    "trace",
    "trials",
    "observers",
    "scenario",
    "model",
    "people",
    "clip",
    "more_clips",
)
_EXPANDABLE_START = re.compile(r"~($|[/\\])|[%$]")


def expanding_paths(command: Callable[..., Any]) -> Callable[..., Any]:
    @functools.wraps(command)
    def with_expanded_paths(**arguments: Any) -> Any:
        if sys.platform == "win32":
            arguments = {name: _expanded(value, is_input=name in _INPUTS) for name, value in arguments.items()}
        return command(**arguments)

    return with_expanded_paths


def _expanded(value: Any, *, is_input: bool) -> Any:
    if value is None or not (is_input or isinstance(value, Path)):
        return value
    if isinstance(value, list):
        return [Path(match) for each in value for match in _matches(str(each))]
    # Several matches stay a pattern, which may stand for a series of images.
    matches = _matches(str(value)) if is_input else []
    return type(value)(matches[0] if len(matches) == 1 else _with_start_expanded(str(value)))


def _with_start_expanded(path: str) -> str:
    """As in ~/clips or %TEMP%/clips."""
    return os.path.expandvars(os.path.expanduser(path)) if _EXPANDABLE_START.match(path) else path  # noqa: PTH111


def _matches(path: str) -> list[str]:
    """Only * and ? are wildcards, because no name on Windows can hold them."""
    path = _with_start_expanded(path)
    return sorted(glob.glob(path.replace("[", "[[]"), recursive=True)) or [path]  # noqa: PTH207
