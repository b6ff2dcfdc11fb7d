"""The file that holds each reading from the moment it is typed, so that a calibration can be resumed."""

import json
from datetime import datetime
from pathlib import Path
from typing import Annotated, Literal

from pydantic import AwareDatetime, BaseModel, Field

from critfps import InputError
from critfps.common.files import guarding_inputs, read_text, write_text
from experiment.calibration.curve import LEVELS

LOGBOOK_FORMAT_VERSION = 1
MOST_CD_M2 = 100_000  # as for display.peak_cd_m2
_LIMIT_BYTES = 100_000


class Logbook(BaseModel):
    format_version: Literal[1] = 1
    begun: AwareDatetime
    screen: int
    readings_cd_m2: dict[int, Annotated[float, Field(ge=0, le=MOST_CD_M2)]]

    def save(self, path: Path) -> None:
        write_text(path, self.model_dump_json(indent=2) + "\n")


def open_logbook(path: Path, screen: int) -> Logbook:
    """The unfinished calibration in this file, or else a new one."""
    if not path.exists():
        return Logbook(begun=datetime.now().astimezone().replace(microsecond=0), screen=screen, readings_cd_m2={})
    start_anew = "To start again from the first level, move that file away."
    with guarding_inputs():  # it is ours to replace
        text = read_text(path, what="file of readings", limit_bytes=_LIMIT_BYTES)
    try:
        stored = json.loads(text)
        is_newer = stored["format_version"] > LOGBOOK_FORMAT_VERSION
        logbook = None if is_newer else Logbook.model_validate(stored)
    except (ValueError, TypeError, KeyError, RecursionError):
        raise InputError(f"{path} is damaged, so its readings cannot be resumed. {start_anew}") from None
    if logbook is None:
        raise InputError(
            f"{path} has format_version {stored['format_version']}, from a newer critfps. Upgrade critfps."
        )
    if strays := sorted(logbook.readings_cd_m2.keys() - set(LEVELS)):
        raise InputError(f"{path} has a reading of level {strays[0]}, which is not one that is shown. {start_anew}")
    if logbook.screen != screen:
        raise InputError(
            f"{path} holds readings of screen {logbook.screen}, but display.screen is {screen}. {start_anew}"
        )
    return logbook
