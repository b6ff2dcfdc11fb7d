"""Studies that would be confounded in silence, and honest ones that must be left alone."""

import io
import re
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image
from scipy import ndimage

from critfps import InputError
from experiment.checks.cautions import pattern_cautions
from experiment.checks.measurable import require_measurable
from experiment.checks.visibility import require_visible
from experiment.procedures.schedule import Schedule
from experiment.study.scenes import scene_of
from tests.experiment.helpers import sit_once, study_of
from tests.experiment.strangers import with_angles
from tests.stimuli.literal import texture

DISPLAY = {"width_px": 464, "height_px": 260, "gamma": 2.2, "peak_cd_m2": 100}  # ten pixels a degree


def with_picture(pixels, stimulus=(), **settings):
    Image.fromarray(np.uint8(pixels)).save(file := io.BytesIO(), "png")
    study = study_of(
        stimulus={"pattern": "image", "image": "p.png", **dict(stimulus)}, **{"display": DISPLAY} | settings
    )
    return study.with_pictures({"p.png": file.getvalue()})


def seamless(seed, height_px=260, width_px=464):
    draw = np.random.default_rng(seed)
    noise = ndimage.gaussian_filter(draw.normal(size=(height_px, width_px)), [0, 4, 1, 20][seed % 4], mode="wrap")
    return (128 + 50 * noise / noise.std()).clip(0, 255)


def cautions_of(study):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        require_measurable(study)
    return " ".join([*(str(each.message) for each in caught), *pattern_cautions(study)])


def change_between_frames(study, trial):
    """In the jerky example, as a share of the most that any shift changes the pattern."""
    scene = scene_of(study, "", trial.test.speed_deg_s, 0)
    first, *others = (scene.frame(share / trial.level).pixels.astype(float) for share in np.linspace(0, 1, 38))
    changes = [np.abs(each - first).mean() for each in others]
    return changes[-1] / max(changes)


@pytest.mark.parametrize("display", [{}, {"refresh": "fixed", "max_hz": 120}])
@pytest.mark.parametrize("cycles_a_frame", [1, 0.97, 2, 3.05, 4])
@pytest.mark.parametrize("pattern", ["grating", "picture"])
def test_the_jerky_example_never_stands_still(pattern, cycles_a_frame, display):
    settings = {
        "blocks": [["s"]],
        "sets": {"s": {"speed_deg_s": 29 * cycles_a_frame, "exposure_ms": 1}},
        "display": DISPLAY | display,
    }
    study = study_of(**settings, stimulus={"pattern": "grating", "cycles_per_deg": 1 / 2.9})
    if pattern == "picture":
        study = with_picture(np.tile(128 + 100 * np.sin(np.arange(464) * 2 * np.pi / 29), (260, 1)), **settings)
    example = Schedule(study, study.blocks, "seed").next_trial()
    assert example.expected == "jerky" and example.level < 10 and change_between_frames(study, example) > 0.5


@pytest.mark.filterwarnings("ignore:The grating passes")
def test_a_grating_that_stands_still_in_every_trial_is_refused_and_the_first_rules_keep_their_examples():
    still = {
        "blocks": [["s"]],
        "sets": {"s": {"speed_deg_s": 30, "exposure_ms": 1}},
        "stimulus": {"pattern": "grating"},
    }
    with pytest.raises(InputError, match="stand still in every trial"):
        require_measurable(study_of(**still, procedure={"variable": "jitter_ms", "rate_hz": 30}))
    require_measurable(study_of(**still, procedure={"variable": "jitter_ms", "rate_hz": 70}))
    assert Schedule(study_of(**still, rules="first"), [["s"]], "seed").next_trial().level == 10


def test_other_patterns_keep_the_usual_jerky_example():
    studies = [with_picture(seamless(seed), blocks=[["ADGJ"[seed % 4]]]) for seed in range(60)]
    studies += [study_of(blocks=[[label]], stimulus={"width_deg": 0.1}) for label in "ADGJQXc"]
    studies += [study_of(blocks=[[label]], stimulus={"pattern": "grating"}) for label in "ADGJQXc"]
    assert {Schedule(study, study.blocks, "seed").next_trial().level for study in studies} == {10}


def test_aliasing_is_checked_in_practice_and_catch_trials_too():
    def study(**procedure):
        grating = {"pattern": "grating", "cycles_per_deg": 0.5}
        return study_of(blocks=[["D"]], display=DISPLAY, stimulus=grating, procedure={"levels": [30, 60], **procedure})

    assert "Below 24.2 Hz" in cautions_of(study()) and not cautions_of(study(practice_trials=0, catch_fraction=0))


@pytest.mark.filterwarnings("ignore:The grating passes")
@pytest.mark.parametrize("procedure", [{"levels": [40, 60]}, {"min_hz": 13, "max_hz": 61, "fine_step_hz": 24}])
def test_blur_that_erases_a_grating_at_any_rate_of_a_shutter_angle_is_refused(procedure):
    """At 15 Hz, which only practice and catch trials or a staircase's coarse steps show, the blur is one cycle."""

    def study(angle_deg):
        return study_of(
            **with_angles([angle_deg], [22.5]), display=DISPLAY, stimulus={"pattern": "grating"}, procedure=procedure
        )

    with pytest.raises(InputError, match=r"240° shutter\) all but vanishes where its exposure is 4[0-5]") as refusal:
        require_visible(study(240))
    require_visible(study(float(re.search(r"shutter_deg = (\d+)", str(refusal.value))[1])))


@given(
    speed_deg_s=st.floats(0.5, 60),
    duration_s=st.floats(0.3, 3),
    task=st.sampled_from(["jerky", "compare"]),
    look=st.sampled_from([{}, {"width_deg": 0.1}, {"direction": "up", "width_deg": 3, "height_deg": 3}]),
)
def test_the_warning_on_the_cross_gives_the_worst_distance_that_a_showing_can_have(speed_deg_s, duration_s, task, look):
    def study(**stimulus):
        sets, procedure = (
            {"s": {"speed_deg_s": speed_deg_s, "exposure_ms": 0}},
            {"task": task, "duration_s": duration_s},
        )
        return study_of(blocks=[["s"]], sets=sets, stimulus={"gaze": "fixation"} | look | stimulus, procedure=procedure)

    last_frame_s = min((round(duration_s * hz) - 1) / hz for hz in range(10, 91 if task == "jerky" else 145, 2))
    length_deg = 26.1 if "direction" in look else 46.4
    half_deg, starts_deg = (
        look.get("width_deg", length_deg / 5) / 2,
        np.linspace(0, length_deg * (task == "compare"), 500),
    )
    middles_deg = (starts_deg[:, None] + half_deg + speed_deg_s * np.linspace(0, last_frame_s, 2000)) % length_deg
    worst_deg = (np.abs(middles_deg - length_deg / 2).min(axis=1) - half_deg).max()
    if said := re.search(r'([\d.]+)° in set s.*path = "centred"', cautions_of(study())):
        assert float(said[1]) == pytest.approx(worst_deg, abs=0.15)
    assert bool(said) == (worst_deg > 2) or abs(worst_deg - 2) < 0.1
    assert not cautions_of(study(path="centred")) and not cautions_of(study(gaze="free"))


def test_each_command_and_the_analysis_pass_that_warning_on(cli, tmp_path):
    (study := tmp_path / "s.toml").write_text('blocks = [["G"]]\nstimulus.gaze = "fixation"\nprocedure.duration_s = 1')
    for command in (
        ("simulate", study, "--participants", 1, "--out", tmp_path / "data"),
        ("plan", study, "--pool", 10, "--studies", 10, "--participants", 2),
        ("check-display", study, "--trace", tmp_path / "none.csv"),
        ("analyze", tmp_path / "data", "--out", tmp_path / "out"),
    ):
        assert re.search(r'8.5°.*path = "centred"', cli(*command).stderr)
    assert not cautions_of(study_of(stimulus={"gaze": "fixation"}))  # people then watch until the bar has passed


@pytest.mark.parametrize(
    ("look", "caution"),
    [
        (
            {"pattern": "grating", "bar_level": 140, "background_level": 120},
            "contrast of 0.17, but the pursuit target has 1.00",
        ),
        ({"bar_level": 110, "background_level": 100}, "contrast of 0.10, but the pursuit target has 0.53"),
        ({"width_deg": 0.3, "height_deg": 0.6}, "hides or outshines the bar"),
        ({"width_deg": 0.1, "edge_blur_deg": 0.3}, "hides or outshines the bar"),
        ({"width_deg": 0.1, "height_deg": 0.2, "gaze": "fixation", "path": "centred"}, "cross is 0.5° wide, and hides"),
        ({"width_deg": 0.5, "height_deg": 0.5, "gaze": "fixation", "path": "centred"}, None),
        ({"pattern": "grating"}, None),
        ({"pattern": "grating", "bar_level": 170, "background_level": 60}, None),
        ({"bar_level": 90}, None),
        ({"bar_level": 30, "background_level": 200, "width_deg": 0.3}, None),
    ],
)
def test_a_pursuit_target_that_outshines_its_pattern_is_named(look, caution):
    stimulus = {"gaze": "pursuit", "cycles_per_deg": 0.1, **look}
    said = cautions_of(study_of(blocks=[["G"]], display=DISPLAY, stimulus=stimulus, procedure={"duration_s": 1}))
    assert caution in said if caution else not said


@pytest.mark.parametrize("direction", ["right", "up"])
def test_a_seam_is_named_only_where_the_ends_that_meet_differ(direction):
    def has_seam(pixels):
        return "seam" in cautions_of(with_picture(pixels, {"direction": direction}, blocks=[["G"]]))

    stripes, ramp = np.indices((260, 464)).sum(axis=0) // 2 % 2 * 255, np.tile(np.linspace(0, 255, 464), (260, 1))
    assert not any(map(has_seam, [stripes, texture(464, 260), np.full((260, 464), 9), *map(seamless, range(100))]))
    assert has_seam(ramp) == (direction == "right")
    assert has_seam(seamless(1, 464, 464)) == (direction == "up") and has_seam(seamless(1, 260, 700)) == (
        direction == "right"
    )


def test_a_pictures_mean_luminance_is_in_the_tables_and_the_report(cli, tmp_path):
    picture = texture(464, 260)
    mean_cd_m2 = 100 * ((picture / 255) ** 2.2 @ [0.2126, 0.7152, 0.0722]).mean()
    sit_once(tmp_path, with_picture(picture, blocks=[["G"]], conditions={"a": {}, "b": {"bar_level": 99}}))
    assert cli("status", tmp_path, "--rebuild").status == 0
    assert "Give gamma" not in cli("analyze", tmp_path, "--out", tmp_path / "out").stderr
    for table in (next(tmp_path.glob("data/*.csv")), tmp_path / "out" / "thresholds.csv"):
        assert pd.read_csv(table).luminance_cd_m2.to_numpy() == pytest.approx(mean_cd_m2, rel=1e-4)
    assert f"mean {mean_cd_m2:.3g} cd/m²" in (tmp_path / "out" / "report.html").read_text("utf-8")
