import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

from critfps import InputError
from experiment.checks.measurable import require_measurable
from experiment.checks.visibility import require_visible, shown_contrast
from experiment.storage.stimulus_cell import describe_stimulus, encode_cell
from experiment.study.scenes import photometry, scene_of
from tests.experiment.helpers import study_of
from tests.stimuli.literal import recorded

TURNS = {"right": lambda a: a, "left": np.fliplr, "down": np.transpose, "up": lambda a: np.flipud(a.T)}


def rectangle(length_px, breadth_px, along_px, across_px, dark, bright, sd_px=0, parts=40):
    """The sharp image of a rightward rectangle. Each pixel takes the area of it that is covered."""

    def covered(size_px, starts_px, extent_px, mode):
        edges = np.arange(size_px * parts + 1) / parts
        fine = sum(np.diff(edges.clip(start, start + extent_px)) for start in starts_px) * parts
        return (
            (ndimage.gaussian_filter1d(fine, sd_px * parts, mode=mode, truncate=7) if sd_px else fine)
            .reshape(-1, parts)
            .mean(axis=1)
        )

    rows = covered(breadth_px, [(breadth_px - across_px) / 2], across_px, "constant")

    def light_at(travelled_px):
        start_px = travelled_px % length_px
        return dark + (bright - dark) * np.outer(
            rows, covered(length_px, [start_px, start_px - length_px], along_px, "wrap")
        )

    return light_at


@given(
    direction=st.sampled_from(list(TURNS)),
    size_px=st.sampled_from([(96, 54), (61, 47)]),
    along_px=st.just(1) | st.floats(1, 40),
    across_px=st.just(1) | st.floats(1, 46),
    sd_px=st.sampled_from([0, 0, 0, 0.4, 3, 9]),
    levels=st.sampled_from([(255, 0), (0, 255), (140, 90)]),
    gamma=st.sampled_from([1, 2.2]),
    speed_deg_s=st.floats(1, 900),
    exposure_ms=st.sampled_from([0, 0.5, 2]),
    time_s=st.floats(0, 30),
)
def test_a_bar_of_any_size_matches_a_literal_simulation(
    direction, size_px, along_px, across_px, sd_px, levels, gamma, speed_deg_s, exposure_ms, time_s
):
    display = {"width_px": size_px[0], "height_px": size_px[1]} | ({"gamma": gamma} if gamma > 1 else {})
    per_deg = size_px[0] / np.degrees(2 * np.arctan(30 / 70))
    sizes = {"width_deg": along_px, "height_deg": across_px, "edge_blur_deg": sd_px}
    stimulus = {key: px / per_deg for key, px in sizes.items()} | {"direction": direction}
    study = study_of(display=display, stimulus=stimulus | {"bar_level": levels[0], "background_level": levels[1]})
    bright, dark = (np.array(levels) / 255) ** gamma
    axes_px = size_px if direction in ("right", "left") else size_px[::-1]
    light_at = rectangle(*axes_px, along_px, across_px, dark, bright, sd_px)
    wanted = TURNS[direction](recorded(light_at, speed_deg_s * per_deg, exposure_ms, time_s, gamma))
    assert np.abs(scene_of(study, "", speed_deg_s, exposure_ms).frame(time_s).image(size_px) - wanted).max() <= 1


@pytest.mark.parametrize("direction", TURNS)
def test_a_pursuit_target_lies_over_the_short_bars_own_pixels(direction):
    stimulus = {"direction": direction, "width_deg": 9, "height_deg": 1.3, "gaze": "pursuit"}
    scene = scene_of(study_of(display={"width_px": 200, "height_px": 120}, stimulus=stimulus), "", 40, 25)
    for time_s in np.linspace(0, 1.2, 30):
        frame = scene.frame(time_s)
        plain = type(frame)(frame.pixels)
        assert np.array_equal(frame.marks[0].pixels, scene.target.over(plain.patch, time_s).pixels)


@pytest.mark.parametrize(
    ("size", "direction"),
    [
        ({"width_deg": 0.02}, "right"),
        ({"height_deg": 27}, "left"),
        ({"width_deg": 27}, "up"),
        ({"width_deg": 46.4}, "left"),
    ],
)
def test_a_size_that_the_screen_cannot_show_is_refused(size, direction):
    with pytest.raises(InputError, match=r"allows 0.0242 \(one pixel\) to (26.09|26.07|46.37)"):
        require_measurable(study_of(stimulus=size | {"direction": direction}))
    require_measurable(study_of(stimulus={"width_deg": 0.024, "height_deg": 26.07, "direction": direction}))


def test_a_thin_line_is_refused_only_where_blur_leaves_few_code_values():
    line = {"blocks": [["C"]], "stimulus": {"width_deg": 0.025}}
    require_visible(study_of(**line, display={"gamma": 2.2}))
    with pytest.raises(InputError, match=r"span 5 code value.*an exposure of"):
        require_visible(study_of(**line))


def test_the_light_and_the_description_of_a_dot_are_its_own():
    """On an even screen, a dot that is one pixel high covers half of two rows."""
    dot = {"width_deg": 0.1, "height_deg": 1 / 41.382}
    study = study_of(display={"gamma": 2, "peak_cd_m2": 101, "black_cd_m2": 1}, stimulus=dot)
    assert photometry(study, "")[0] == pytest.approx(51, abs=0.3)
    assert shown_contrast(study, "", 0, 0) == pytest.approx(50 / 52, abs=0.001)
    assert "bar 0.1 deg along / bar 0.0241651 deg across" in encode_cell(describe_stimulus(study, ""))
