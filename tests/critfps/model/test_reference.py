"""A forced choice's model means nothing without the rate that it was measured against."""

import warnings
from dataclasses import replace

import pytest

import critfps
from critfps.video.sample import write_sample_clip
from tests.critfps.model.examples import plane

MODEL = replace(plane(task="compare", reference_hz=144), intercept_hz=98, exposure_hz_per_s=0, speed_hz_per_deg_s=0)
STEP = "one noticeable step below 144 Hz"


def test_every_use_of_the_model_names_its_reference(cli, tmp_path):
    MODEL.save(path := tmp_path / "model.json")
    assert critfps.load_model(path).reference_hz == 144
    header = critfps.c_header(MODEL)
    assert STEP in header and "#define CRITFPS_REFERENCE_HZ (144.0)" in header
    predicted = cli("predict", path, "--speed-deg-s", 20, "--exposure-ms", 5, "--capture-hz", 360).stderr
    assert STEP in predicted and "the same step below 360 Hz is 166 Hz" in predicted  # 1000 / (1000 / 360 + 3.26)
    write_sample_clip(clip := tmp_path / "clip.mp4")
    skipped = cli("skip", clip, "--model", path, "--exposure-ms", 5, "--pixels-per-degree", 20, "--capture-hz", 300)
    assert STEP in " ".join(skipped.stdout.split()) and skipped.stderr.count("full rate is 300 Hz") == 1


@pytest.mark.parametrize(
    ("rates", "verdict"),
    [
        ({"capture_hz": 240}, "too low"),
        ({"capture_hz": 100}, "too high"),
        ({"capture_hz": 120}, None),
        ({"capture_hz": 165}, None),
        ({"capture_hz": 1000, "display_hz": 144}, None),
    ],
)
def test_only_a_much_faster_or_slower_video_gets_a_warning(rates, verdict):
    with warnings.catch_warnings(record=True, action="always") as caught:
        critfps.FrameSkipper(replace(MODEL), exposure_ms=5, pixels_per_degree=30, **rates)
    said = [str(each.message) for each in caught if STEP in str(each.message)]
    assert [verdict in text for text in said] == [True] * bool(verdict)


@pytest.mark.parametrize(("coverage", "is_above"), [(0.95, False), (0.999, True)])
def test_a_rate_that_reaches_the_reference_is_no_step_below_it(coverage, is_above):
    with warnings.catch_warnings(record=True, action="always") as caught:
        replace(MODEL, between_viewer_sd_hz=20).critical_rate_hz(speed_deg_s=20, exposure_ms=5, coverage=coverage)
    assert any("not below the model's reference" in str(each.message) for each in caught) == is_above


@pytest.mark.parametrize("fields", [{"reference_hz": 144}, {"task": "compare", "reference_hz": -1}])
def test_an_impossible_reference_is_refused(fields):
    with pytest.raises(critfps.InputError, match="reference_hz"):
        plane(**fields)
