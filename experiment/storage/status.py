"""How far a session has come, and what in it deserves a look."""

from collections import Counter
from typing import NamedTuple

from experiment.storage.record import Record
from experiment.trials import queue_caution


class Status(NamedTuple):
    """A row of the table, whose columns are named after the fields."""

    participant: str
    session: int
    source: str = "-"
    state: str = "-"
    trials: int | str = "-"
    mistimed: int | str = "-"
    invalid: int | str = "-"
    failed_catch: str = "-"
    no_threshold: str = "-"
    clock: str = "-"


def session_status(record: Record) -> tuple[Status, list[str]]:
    """Return the session's row, and the remarks that go below the table."""
    header, procedure = record.header, record.replay().procedure
    failures = procedure.failures(has_ended=record.finished)
    catches = [answered for answered in record.trials if answered.trial.kind == "catch" and answered.valid]
    clocks = Counter(clock for each in record.trials for clock in {timing.clock for timing in each.answer.timings})
    who = f"{header.participant}, session {header.session}"
    remarks = [f"{who}, set {label} has no threshold: {reason}." for label, reason in failures.items()]
    if queued := clocks["queued"]:
        remarks.append(f"{who}: {queued} trials have the clock 'queued'. {queue_caution(header.study.display.refresh)}")
    status = Status(
        participant=header.participant,
        session=header.session,
        source=header.source,
        state="done" if record.finished else f"part way, about {procedure.share_done():.0%} done",
        trials=len(record.trials),
        mistimed=sum(answered.answer.mistimed for answered in record.trials),
        invalid=sum(not answered.valid for answered in record.trials),
        failed_catch=f"{sum(catch.answer.response != catch.trial.expected for catch in catches)} of {len(catches)}",
        no_threshold=" ".join(failures) or "-",
        clock=" and ".join(sorted(clocks)) or "-",
    )
    return status, remarks
