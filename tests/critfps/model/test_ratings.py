import json
from dataclasses import replace
from pathlib import Path

import jsonschema
import pytest

import critfps
from critfps.model.plane import rate_is, warn_of_other_reference

RATED = replace(critfps.load_model("thesis"), task="rating", reference_hz=120, rating_loss=4, rating_scale=[0, 39])
MEANING = "the lowest rate that is rated at most 4 points worse than 120 Hz, on a scale from 0 to 39"


def test_a_model_of_ratings_says_what_its_rates_mean_wherever_it_goes(tmp_path):
    RATED.save(tmp_path / "model.json")
    schema = json.loads(Path(critfps.__file__).with_name("model.schema.json").read_text())
    jsonschema.validate(json.loads((tmp_path / "model.json").read_text()), schema)
    loaded = critfps.load_model(tmp_path / "model.json")
    assert loaded == RATED
    assert rate_is(loaded) == MEANING and MEANING in critfps.c_header(loaded)
    with pytest.warns(critfps.ModelWarning, match="4 points worse than 120 Hz, but the video's full rate is 240"):
        warn_of_other_reference(loaded, 240)


@pytest.mark.parametrize(
    "change", [{"rating_loss": None}, {"rating_loss": 0}, {"rating_scale": (5, 1)}, {"reference_hz": None}]
)
def test_a_model_of_ratings_needs_its_meaning(change):
    with pytest.raises(critfps.InputError, match=next(iter(change))):
        replace(RATED, **change)


def test_no_other_model_has_a_loss():
    with pytest.raises(critfps.InputError, match="must be null"):
        replace(RATED, task="compare")
