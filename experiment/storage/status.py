"""How far a session has come, and what in it deserves a look."""

from collections import Counter
from dataclasses import dataclass

from critfps.common.notes import Note
from experiment.session.trials import queue_caution
from experiment.storage.record import Record


@dataclass(frozen=True, kw_only=True)
class SessionStatus:
    participant: str
    session: int
    source: str
    state: str
    trials: int
    mistimed: int
    invalid: int
    catch_trials: int
    failed_catch_trials: int
    no_threshold: dict[str, Note]
    clocks: list[str]
    cautions: list[str]


def session_status(record: Record) -> SessionStatus:
    procedure = record.replay().procedure
    catches = [answered for answered in record.trials if answered.trial.kind == "catch" and answered.valid]
    clocks = Counter(clock for each in record.trials for clock in {timing.clock for timing in each.answer.timings})
    caution = f"{clocks['queued']} trials have the clock 'queued'. {queue_caution(record.header.study.display.refresh)}"
    return SessionStatus(
        participant=record.header.participant,
        session=record.header.session,
        source=record.header.source,
        state="done" if record.finished else f"part way, about {procedure.share_done():.0%} done",
        trials=len(record.trials),
        mistimed=sum(answered.answer.mistimed for answered in record.trials),
        invalid=sum(not answered.valid for answered in record.trials),
        catch_trials=len(catches),
        failed_catch_trials=sum(catch.answer.response != catch.trial.expected for catch in catches),
        no_threshold=procedure.failures(),
        clocks=sorted(clocks),
        cautions=[caution] if clocks["queued"] else [],
    )
