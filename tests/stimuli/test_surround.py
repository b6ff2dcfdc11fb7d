import numpy as np
import pytest

from experiment.checks.cautions import pattern_cautions
from experiment.display.text_image import text_image
from experiment.storage.stimulus_cell import describe_stimulus, encode_cell
from experiment.study.scenes import scene_of
from tests.experiment.display.pictures import picture_study
from tests.experiment.helpers import study_of

SIZE_PX = (640, 360)
DISPLAY = {"width_px": 640, "height_px": 360, "gamma": 2.2}


def noise_study(means, display=(), stimulus=(), **settings):
    pixels = np.random.default_rng(1).normal(means, 0.4 * np.array(means), (*SIZE_PX[::-1], len(means)))
    picture = pixels.clip(0, 255).astype(np.uint8).squeeze()
    return picture_study(picture, stimulus, display=DISPLAY | dict(display), **settings)


def small_study(display=(), **settings):
    return study_of(display=DISPLAY | dict(display), **settings)


def light(image, gamma=2.2):
    return np.atleast_3d((image / 255) ** gamma).mean((0, 1))


@pytest.mark.parametrize("gamma", [1.8, 2.6])
@pytest.mark.parametrize("look", [[45], [128], [200], [180, 90, 40], (255, 0), (60, 20), (140, 250)])
def test_gaps_and_texts_give_the_patterns_mean_light(look, gamma):
    if isinstance(look, list):
        study = noise_study(look, {"gamma": gamma})
    else:
        study = small_study(
            {"gamma": gamma}, stimulus={"pattern": "grating", "bar_level": look[0], "background_level": look[1]}
        )
    scene = scene_of(study, "", 24.2, 15)
    wanted = light(scene.frame(0.3).image(SIZE_PX), gamma)
    assert light(scene.blank.image(SIZE_PX), gamma) == pytest.approx(wanted, rel=0.04)
    for text in (study.wording.question, study.wording.instructions * 3):
        screen = scene.surround.with_text(ink := text_image(text, SIZE_PX, ("DejaVu Sans",)))
        assert light(screen, gamma) == pytest.approx(wanted, rel=0.08)
        step = screen[ink == ink.max()].mean() - screen[0, 0].mean()
        assert abs(step) > 45 and screen.max() <= max(139, scene.blank.pixels.max() + 12)


def test_a_bar_and_the_first_rules_keep_the_background_and_a_gap_level_replaces_it():
    grating = {"pattern": "grating", "background_level": 9}
    studies = {
        "bar": small_study(stimulus={"background_level": 9}),
        "first": small_study(stimulus=grating, rules="first"),
        "same": small_study(stimulus=grating | {"gap_level": 9}),
        "own": small_study(stimulus=grating | {"gap_level": 77}),
        "mean": small_study(stimulus=grating),
    }
    assert [scene_of(each, "", 6, 5).blank.pixels.item() for each in studies.values()] == [9, 9, 9, 77, 186]
    cells = {name: encode_cell(describe_stimulus(study, "")) for name, study in studies.items()}
    assert cells["first"] == cells["same"] and len({cells["first"], cells["own"], cells["mean"]}) == 3


@pytest.mark.parametrize(("level", "share"), [(128, "44%"), (186, None), (190, None), (255, "200%")])
def test_a_gap_level_far_from_the_mean_light_gets_a_warning(level, share):
    """Under a gamma of 2.2, level 128 gives 22% of white, and the patterns' mean is 50%."""
    stripes = np.tile(np.uint8([0, 255]), (SIZE_PX[1], SIZE_PX[0] // 2))
    for study in (
        small_study(stimulus={"pattern": "grating", "gap_level": level}),
        picture_study(stripes, {"gap_level": level}, display=DISPLAY),
    ):
        assert [f"have {share} of" in text for text in pattern_cautions(study)] == [True] * bool(share)
    assert not list(pattern_cautions(small_study(stimulus={"gap_level": level})))
