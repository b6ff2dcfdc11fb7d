import dataclasses
import importlib.util
import sys

import pytest

import critfps
from critfps.common.settings_file import parse_toml
from experiment.display import window
from tests.analysis.tables import long_table
from tests.experiment.helpers import short_study, sit_once


@pytest.fixture
def lab(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("DISPLAY", raising=False)
    (tmp_path / "study.toml").write_text("")
    (tmp_path / "typo.toml").write_text("[procedure]\nstrat_hz = 20")
    (tmp_path / "office.toml").write_text('[display]\nrefresh = "fixed"\nmax_hz = 60')
    (tmp_path / "people.csv").write_text("participant,speed_deg_s,exposure_ms,threshold_hz,spread_hz\n1,48.3,5,50,3")
    (tmp_path / "empty").mkdir()
    return tmp_path


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("run missing.toml --participant 1", "missing.toml: no such study file"),
        ("run typo.toml --participant 1", "Did you mean start_hz"),
        ("run office.toml --participant 1 --pilot", "cannot measure this study"),
        ("check-display study.toml --rate-hz 200", "cannot show 200 Hz"),
        ("check-display study.toml --trace missing.wav", "no such sensor trace"),
        ("plan office.toml", "cannot measure this study"),
        ("simulate --out study.toml", "study.toml"),
        ("simulate --out d --participants 0", "give a number from 1"),
        ("simulate --out d --participants 2 --observers people.csv", "not both"),
        ("simulate study.toml --out d --observers people.csv", "no threshold for set B"),
        ("analyze missing.csv --out r", "no such table"),
        ("analyze empty --out r", "holds no data"),
        ("analyze study.toml --out r", "no header row"),
        ("analyze people.csv --out r --column speed=x", "Did you mean speed_deg_s"),
        ("analyze people.csv --out r --where oops", "needs a name before"),
    ],
)
def test_bad_input_exits_with_2_and_a_cure(cli, lab, line, message):
    outcome = cli(*line.split())
    assert outcome.status == 2 and message in outcome.stderr and not outcome.stdout
    assert len(list(lab.iterdir())) == 5


@pytest.mark.skipif(
    sys.platform != "linux" or not importlib.util.find_spec("psychopy"), reason="needs X11 and PsychoPy"
)
@pytest.mark.parametrize("line", ["run study.toml --participant 1", "check-display study.toml"])
def test_no_display(cli, lab, line):
    outcome = cli(*line.split())
    assert outcome.status == 2 and "no display" in outcome.stderr and "critfps simulate" in outcome.stderr


def test_on_a_python_without_psychopy_run_says_why(cli, lab, monkeypatch):
    monkeypatch.setattr(window.importlib.util, "find_spec", lambda name: None)
    monkeypatch.setattr(window, "_NEWEST_PYTHON", (3, 10))
    outcome = cli("run", "study.toml", "--participant", 1)
    assert outcome.status == 2 and "does not support Python 3." in outcome.stderr


def test_simulations_overwrite_nothing(cli, lab):
    assert cli("simulate", "--out", "d", "--observers", "people.csv").status == 0
    assert "already holds participant 1" in cli("simulate", "--out", "d", "--observers", "people.csv").stderr
    files, _ = sit_once(lab / "critfps-demo" / "simulated_dataset", short_study())
    assert "holds human data" in cli("demo").stderr and files.record.exists()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x" + ".y" * 30_000 + " = 1", "line 1: a key has more than 50 parts"),
        ("seed = 1\n[" + " . ".join(["'a.b'", '"c\\""', "d"] * 9000) + "]", "line 2: a key has more than 50 parts"),
        ("x = {y = 1, " + "z." * 9000 + "z = 2}", "a key has more than 50 parts"),
        ("[display]\nscreen = " + "7" * 350, "display.screen has more than 100 digits"),
        ("[display]\nluminance_table = [[0, 0x" + "f" * 900 + "]]", "luminance_table has more than 100 digits"),
        ('[stimulus]\npattern = "image"\nimage = "cat\\u0000.png"', "NUL character"),
    ],
    ids=["dots", "quoted dots", "inline dots", "digits", "hexadecimal", "NUL"],
)
def test_a_study_past_the_limits_is_refused(cli, lab, text, message):
    (lab / "study.toml").write_text(text)
    outcome = cli("simulate", "study.toml", "--out", "d")
    assert outcome.status == 2 and message in outcome.stderr and len(outcome.stderr) < 300


def test_dots_in_a_text_and_a_long_seed_are_within_the_limits():
    texts = ["." * 500, "Look. Then answer. " * 90, "1.5, " * 300, "Look. " * 90]
    for text in texts:
        assert parse_toml(f'# {"-." * 90}\nseed = {2**256}\ntext = "{text}"', "file") == {"seed": 2**256, "text": text}


def test_an_endless_number_or_a_nul_in_an_argument_is_refused(cli, lab):
    assert "give a number from 1" in cli("simulate", "--out", "d", "--participants", "9" * 350).stderr
    for call in (critfps.analyze, critfps.load_model, critfps.load_model().save):
        with pytest.raises(critfps.InputError):
            call("a\0b")


def test_control_characters_in_files_reach_no_terminal(cli, lab):
    clear_screen = "\x1b[2J\x9b1m\u202e"
    table = long_table(people=6, labels="AG")
    groups = [f"g{clear_screen}{number % 2:g}" for number in table.participant.rank(method="dense")]
    table.assign(group=groups, remark="x" * 500).to_csv("t.csv", index=False)
    dataclasses.replace(critfps.load_model(), source="human", notes=(f"Note{clear_screen}",)).save("m.json")
    for line in ("analyze t.csv --out r", "predict m.json --c-header m.h"):
        outcome = cli(*line.split())
        printed = outcome.stdout + outcome.stderr
        assert outcome.status == 0 and r"\x1b[2J\x9b1m\u202e" in printed and not {*printed} & {*"\x1b\x9b\u202e"}
