"""Drawing takes most of the time of `analyze`, so tests that run the command leave out what they do not read."""

import pytest

from analysis.report import outputs


@pytest.fixture
def no_figures(monkeypatch):
    monkeypatch.setattr(outputs, "draw_figures", lambda *_: {})


@pytest.fixture
def no_report(no_figures, monkeypatch):
    monkeypatch.setattr(outputs, "render_report", lambda *_: "")
