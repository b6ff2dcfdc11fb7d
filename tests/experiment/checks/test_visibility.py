import csv
import re

import numpy as np
import pandas as pd
import pytest
from PIL import Image
from scipy import stats

from critfps import InputError
from experiment.checks.measurable import require_measurable
from experiment.checks.visibility import require_visible
from experiment.study.file import load_study
from tests.experiment.helpers import quits_at, sit_once, study_of
from tests.stimuli.literal import texture

pytestmark = pytest.mark.filterwarnings("ignore:The grating passes")

DISPLAY = {"width_px": 480, "height_px": 270, "gamma": 2.4, "peak_cd_m2": 120, "black_cd_m2": 1.5}
STUDY = 'blocks = [["C", "G"]]\n[display]\n' + "".join(f"{key} = {value}\n" for key, value in DISPLAY.items())


@pytest.mark.parametrize(
    "stimulus",
    [
        'pattern = "grating"\ncycles_per_deg = 0.55',
        'pattern = "grating"\nbar_level = 100\nbackground_level = 140\ndirection = "up"',
        "bar_level = 30\nbackground_level = 60\nedge_blur_deg = 6",
        'pattern = "image"\nimage = "p.png"',
    ],
)
def test_the_recorded_contrast_is_that_of_rendered_frames(cli, tmp_path, stimulus):
    Image.fromarray(texture(480, 270) // 2 + 60).save(tmp_path / "p.png")
    (path := tmp_path / "study.toml").write_text(f"{STUDY}[stimulus]\n{stimulus}")
    files, record = sit_once(tmp_path / "data", load_study(path))
    assert cli("analyze", tmp_path / "data", "--out", tmp_path).status == 0
    table, thresholds = (pd.read_csv(each).groupby("set") for each in (files.csv, tmp_path / "thresholds.csv"))
    for label, speed_deg_s, exposure_ms in (("C", 48.3, 25), ("G", 6, 5)):
        flags = ("--speed-deg-s", speed_deg_s, "--exposure-ms", exposure_ms, "--rate-hz", 37, "--frames", 4)
        assert cli("render", path, *flags, "--out", tmp_path / label).status == 0
        stated = {each.shown_contrast for each in record.trials if each.trial.stimulus_set.label == label}
        stated |= {*table.get_group(label).shown_contrast, *thresholds.get_group(label).shown_contrast}
        (contrast,) = stated
        for png in (tmp_path / label).iterdir():
            light = 1.5 + 118.5 * (np.asarray(Image.open(png).convert("RGB")) / 255) ** 2.4 @ [0.2126, 0.7152, 0.0722]
            assert contrast == pytest.approx(np.ptp(light) / (light.max() + light.min()), abs=0.02)
        assert f"<td>{contrast:.3f}</td>" in (tmp_path / "report.html").read_text("utf-8")


LOST = {
    "a whole cycle of blur": ({"pattern": "grating", "cycles_per_deg": 2}, {}),
    "rounding": ({"pattern": "grating", "cycles_per_deg": 0.1, "bar_level": 90, "background_level": 91}, {}),
    "both": ({"pattern": "grating", "cycles_per_deg": 1.5, "bar_level": 44, "background_level": 40}, {}),
    "soft edges": ({"edge_blur_deg": 20, "direction": "up"}, {}),
    "a faint bar": ({"bar_level": 2}, {}),
    "a speed between the sets": (
        {"pattern": "grating", "cycles_per_deg": 1},
        {"method": "bayesian", "vary_speed": True},
    ),
}


@pytest.mark.parametrize(("stimulus", "procedure"), LOST.values(), ids=LOST)
def test_a_lost_pattern_is_refused_and_each_advice_works(stimulus, procedure):
    def study(exposure_ms=20, stimulus=stimulus, procedure=procedure):
        sets = {"mine": {"speed_deg_s": 25, "exposure_ms": exposure_ms}}
        return study_of(blocks=[["mine"]], sets=sets, display=DISPLAY, stimulus=stimulus, procedure=procedure)

    with pytest.raises(InputError, match="Set mine") as refusal:
        require_visible(study())
    for advice in str(refusal.value).partition("seen with ")[2].split("; or "):
        assert "=" in advice or " ms" in advice
        changes = {key: float(value) for key, value in re.findall(r"(\w+) = ([\d.]*\d)", advice)}
        if exposure := re.search(r"exposure of ([\d.]+) ms", advice):
            require_visible(study(float(exposure[1])))
        elif "max_speed_deg_s" in changes:
            require_visible(study(procedure=procedure | changes))
        else:
            require_visible(study(stimulus=stimulus | {k: int(v) if "level" in k else v for k, v in changes.items()}))


def test_stripes_along_the_motion_are_refused_before_any_data_exist(cli, tmp_path):
    Image.fromarray(np.tile(np.uint8([0, 255]).repeat(135)[:, None], 480)).save(tmp_path / "p.png")
    (path := tmp_path / "study.toml").write_text(f'{STUDY}[conditions.c]\npattern = "image"\nimage = "p.png"')
    for command in (("run", path, "--participant", "1"), ("simulate", path)):
        outcome = cli(*command, "--out", tmp_path / "out")
        assert outcome.status == 2 and "Condition c, set C" in outcome.stderr and '"down"' in outcome.stderr
    assert not [each for each in (tmp_path / "out").rglob("*.*") if each.suffix != ".lock"]


def test_a_session_that_began_with_a_lost_pattern_goes_on_and_the_analysis_says_so(cli, tmp_path):
    settings = f'{STUDY.replace("C", "P")}[procedure]\npractice_trials = 0\n[stimulus]\npattern = "grating"'
    (path := tmp_path / "study.toml").write_text(settings)
    begun = load_study(path).model_copy(update={"rules": "first"})
    sit_once(tmp_path / "data", begun, quits_at(4))
    assert "Warning: Set P" in cli("run", path, "--participant", "007", "--out", tmp_path / "data").stderr
    files, _ = sit_once(tmp_path / "data", load_study(path))
    assert "mean gaps" not in next(csv.DictReader(files.csv.read_text().splitlines()))["stimulus"]
    notes = cli("analyze", tmp_path / "data", "--out", tmp_path / "results").stderr
    assert "next to nothing of the pattern at (48.3 deg/s, 20 ms)." in notes
    sit_once(tmp_path / "data", load_study(path), participant="new")
    mixed = cli("analyze", tmp_path / "data", "--out", tmp_path / "results")
    assert mixed.status == 2 and "mean gaps" in mixed.stderr


def test_a_very_soft_bar_is_described_by_the_light_that_it_reaches(tmp_path):
    study = study_of(blocks=[["G"]], display=DISPLAY, stimulus={"edge_blur_deg": 5, "background_level": 60})
    row = pd.read_csv(sit_once(tmp_path, study)[0].csv).iloc[0]
    reached = 2 * stats.norm.cdf(46.4 / 5 / 2 / 5) - 1
    background = (60 / 255) ** 2.4
    assert row.luminance_cd_m2 == pytest.approx(1.5 + 118.5 * (background + (1 - background) * reached), rel=0.01)
    assert row.contrast == pytest.approx(row.shown_contrast, abs=0.005)


def test_every_lost_condition_is_named_and_varied_speeds_count_for_backward_motion():
    conditions = {"one": {"cycles_per_deg": 1}, "fine": {"cycles_per_deg": 0.1}, "two": {"cycles_per_deg": 2}}
    with pytest.raises(InputError, match=r"(?s)Condition one.*Condition two"):
        require_visible(study_of(blocks=[["P"]], stimulus={"pattern": "grating"}, conditions=conditions))
    slow = {"blocks": [["G"]], "stimulus": {"pattern": "grating", "cycles_per_deg": 0.2}}
    with pytest.warns(UserWarning, match=r"up to 14\.5 cycles"):
        require_measurable(study_of(**slow, procedure={"method": "bayesian", "vary_speed": True}))
