import pytest

from tests.critfps.link import clips
from tests.critfps.link.clips import SMALL_PX, read_rows


@pytest.fixture(scope="session")
def still(tmp_path_factory):
    return clips.write_clip(tmp_path_factory.mktemp("clips") / "still.avi", clips.pan(10, 0, SMALL_PX))


@pytest.fixture(scope="session")
def moving(tmp_path_factory):
    return clips.write_clip(tmp_path_factory.mktemp("clips") / "pan.avi", clips.pan(120, 1.3), hz=120)


@pytest.fixture
def link(cli, tmp_path, monkeypatch):
    """Runs the command on a scenario's text. Figures take most of a short run's time, so they are drawn on request."""

    def run(clip, text, *options, figures=False):
        with monkeypatch.context() as patch:
            if not figures:
                blank = dict.fromkeys(("overview", "budget", "distributions", "over_time"), "")
                patch.setattr("critfps.link.report.page.draw_figures", lambda comparison: blank)
            if text is not None:
                (tmp_path / "scenario.toml").write_text(text, "utf-8")
                options += ("--scenario", tmp_path / "scenario.toml")
            run.outcome = cli(
                "link", clip, "--out", tmp_path / "out", "--pixels-per-degree", 20, "--exposure-ms", 4, *options
            )
        assert run.outcome.status == 0, run.outcome.stderr
        return read_rows(tmp_path / "out" / "link.csv")

    return run
