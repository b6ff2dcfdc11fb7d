import pytest

from critfps import InputError
from experiment.sets import THESIS_SETS
from experiment.study.file import changes_of_meaning, load_study
from experiment.study.presets import study_template
from experiment.study.settings import Study
from tests.experiment.helpers import study_of


def load(tmp_path, text, encoding="utf-8"):
    path = tmp_path / "study.toml"
    path.write_bytes(text.encode(encoding))
    return load_study(path)


def test_the_template_states_the_defaults_and_its_commented_keys_are_real(tmp_path):
    (tmp_path / "new.toml").write_text(study_template("thesis"), "utf-8")
    assert load_study(tmp_path / "new.toml") == Study()
    lines = (tmp_path / "new.toml").read_text("utf-8").split("[display]")[1].splitlines()
    uncommented = [line.removeprefix("# ") for line in lines if "luminance_table" not in line]
    with pytest.warns(UserWarning, match="'slow' is in no block"):
        assert load(tmp_path, "\n".join(["[display]", *uncommented])).display.photodiode_corner == "bottom-right"


def test_the_full_preset_has_each_of_the_35_sets_once_and_is_never_overwritten(cli, tmp_path):
    assert cli("init", tmp_path / "full.toml", "--preset", "thesis-full").status == 0
    study = load_study(tmp_path / "full.toml")
    assert sorted(used.label for used in study.used_sets) == sorted(THESIS_SETS) and len(THESIS_SETS) == 35
    assert sorted(map(len, study.blocks)) == [3] + [4] * 8
    again = cli("init", tmp_path / "full.toml")
    assert again.status == 2 and "exists already" in again.stderr
    assert load_study(tmp_path / "full.toml") == study


def test_labels_differ_by_case():
    cells = [(THESIS_SETS[label].speed_deg_s, THESIS_SETS[label].exposure_ms) for label in "AaEeHhN"]
    assert cells == [(48.3, 5), (18.1, 20), (24.2, 15), (12.1, 15), (6, 15), (6, 10), (72.5, 25)]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be"])
def test_files_saved_by_notepad_load(tmp_path, encoding):
    text = 'seed = 5\n[text]\nclosing = """Merci,\nZoë"""\n'
    assert load(tmp_path, text.replace("\n", "\r\n"), encoding) == load(tmp_path, text)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[procedure]\nstart_hertz = 20", "unknown key procedure.start_hertz. Did you mean start_hz"),
        ("[dispaly]", "Did you mean display"),
        ("width_px = 800", r"belongs under \[display\]"),
        ("[display]\nseed = 2", "belongs at the top"),
        ("[sets.x]\nspeed_deg_s = -9\nexposure_ms = 5", "sets.x.speed_deg_s is -9, but it should be greater than 0"),
        ("[sets.x]\nspeed_deg_s = 9", "sets.x: give either exposure_ms or shutter_deg"),
        ("[sets.x]\nspeed_deg_s = 9\nexposure_ms = 0\nshutter_deg = 90", "give either"),
        ("[sets.x]\nspeed_deg_s = 9\nshutter_deg = 361", "sets.x.shutter_deg"),
        ("[procedure]\nstart_hz = 95", r"start_hz \(95\) must lie between"),
        ("[display]\ndistance_cm = 0.7", "greater than or equal to 5"),
        ("[procedure]\ngap_s = nan", "finite"),
        ("[procedure]\nmax_hz = true", "valid number"),
        ('[display]\nrefresh = "gsync"', "'variable' or 'fixed'"),
        ("[display]\nluminance_table = [[0, 1], [128, 0.5], [255, 90]]", "must rise"),
        ('blocks = [["A", "zz"]]', "no set 'zz'"),
        ('blocks = [["A"], ["A"]]', "same speed and exposure"),
        ('[keys]\njerky = "F"', "a key of its own"),
        ('[text]\nclosing = "{jerky}"', "not a placeholder"),
        ("[display]\nwidth_cm = 59,5", "line 2.*\n  width_cm = 59,5"),
        ("format_version = 5", "newer critfps"),
        pytest.param("#" * 1_000_001, "larger than 1 MB", id="huge"),
    ],
)
def test_mistakes_are_named_with_their_cure(tmp_path, text, message):
    with pytest.raises(InputError, match=message) as caught:
        load(tmp_path, text)
    assert "study.toml" in str(caught.value)


def test_a_code_page_is_not_guessed(tmp_path):
    with pytest.raises(InputError, match=r"line 2.*Save the study file as UTF-8"):
        load(tmp_path, '[text]\nclosing = "Zoë"', "cp1252")


def test_only_what_bears_on_trials_changes_the_meaning():
    same = study_of(name="New", text={"closing": "Bye"}, display={"screen": 1, "width_cm": 60})
    assert changes_of_meaning(Study(), same) == []
    assert changes_of_meaning(Study(), study_of(display={"distance_cm": 57})) == [
        "display.distance_cm was 70.0 and is now 57.0"
    ]


def test_a_key_that_its_pattern_ignores_is_named(tmp_path, recwarn):
    load(tmp_path, '[stimulus]\ncycles_per_deg = 3\n[conditions.a]\n[conditions.b]\npattern = "grating"')
    assert not recwarn.list
    with pytest.warns(UserWarning, match="cycles_per_deg does not change"):
        load(tmp_path, "[stimulus]\ncycles_per_deg = 3")
