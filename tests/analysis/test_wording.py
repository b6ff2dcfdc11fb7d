"""Rewording every reason, flag and note changes no result."""

from dataclasses import replace

import numpy as np
import pandas as pd

from critfps.common.notes import NoteKind
from tests.analysis.tables import published_hz, results_of, staircase


def test_no_result_depends_on_a_messages_words(tmp_path, monkeypatch):
    draw = np.random.default_rng(1)
    for person, (offset_hz, swapped) in enumerate([(0, False), (3, False), (-2, False), (40, False), (0, True)]):
        pd.concat(
            staircase(published_hz(speed, 5) + offset_hz, draw, swapped=swapped, start_hz=70)[0].assign(speed=speed)
            for speed in (6, 24, 48)
        ).assign(participant=person, exposure_ms=5).to_csv(tmp_path / f"{person}.csv", index=False)
    (tmp_path / "empty.csv").touch()

    def findings():
        results = results_of(tmp_path)
        words = {str(each) for each in (*results.notes, *results.model.notes, *results.thresholds.reason.dropna())}
        kinds = [results.notes, set(results.flags), [fit.cautions for fit in results.fits]]
        rulings = [verdict.ruling for verdict in results.verdicts]
        return words, results.flags, (kinds, rulings, replace(results.model, notes=()))

    words, flags, before = findings()
    assert any(flag.suggests_swapped_keys for flag in flags) and len(words) > 5
    for catalogue in NoteKind.__subclasses__():
        for kind in catalogue:
            monkeypatch.setattr(kind, "wording", "something else")
    words, _, after = findings()
    assert words == {"something else"} and after == before
