import json
from importlib.resources import files

import jsonschema
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import critfps
from tests.critfps.model.examples import FIXTURE, plane

SCHEMA = jsonschema.Draft202012Validator(json.loads((files("critfps") / "model.schema.json").read_bytes()))
TEXT = FIXTURE.read_text(encoding="utf-8")


def test_a_version_1_file_opens():
    model = critfps.load_model(FIXTURE)
    assert (model.intercept_hz, model.exposure_hz_per_s, model.speed_hz_per_deg_s) == (41, -150, 0.3)
    assert (model.source, model.participants, model.between_viewer_sd_hz) == ("simulated", 10, 4)
    assert model.measured_range.exposure_ms == (5, 25)
    assert model.intervals_95["exposure_hz_per_s"] == (-184, -116)
    assert model.covariance[1] == (-3.4, 225, 0)


@pytest.mark.parametrize(
    "model",
    [critfps.load_model(), critfps.load_model(FIXTURE), plane(np.float32(40.1), participants=np.int64(3))],
)
def test_a_saved_model_fits_the_schema_and_loads_back(model, tmp_path):
    model.save(tmp_path / "a.json")
    SCHEMA.validate(json.loads((tmp_path / "a.json").read_bytes()))
    assert critfps.load_model(tmp_path / "a.json") == model
    assert [path.name for path in tmp_path.iterdir()] == ["a.json"]


def test_equal_models_give_equal_bytes(tmp_path):
    plane(40, provenance={"a": 1, "b": 2}).save(tmp_path / "a.json")
    plane(40.0, provenance={"b": 2, "a": 1}).save(tmp_path / "b.json")
    assert (tmp_path / "a.json").read_bytes() == (tmp_path / "b.json").read_bytes()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_saved_on_windows_opens(encoding, tmp_path):
    (tmp_path / "model.json").write_text(TEXT, encoding=encoding, newline="\r\n")
    assert critfps.load_model(tmp_path / "model.json") == critfps.load_model(FIXTURE)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (TEXT[:90], "line 5, column"),
        ("[]", "not a critfps model"),
        ("[" * 100_000, "nested too deeply"),
        ('{"format_version": 5, "surface": []}', "newer critfps.*Upgrade"),
        (TEXT.replace("41.0", "NaN"), "intercept_hz must be a finite number"),
        (TEXT.replace("41.0", "9" * 400), "intercept_hz must be a finite number"),
        (TEXT.replace("41.0", '"41"'), "intercept_hz must be a finite number"),
        (TEXT.replace("41.0", '41, "intercept_hz": 9'), "appears twice"),
        (TEXT.replace('"intercept_hz": 41.0,', ""), "coefficients lacks intercept_hz"),
        (TEXT.replace("hz_per_s", "hz_per_ms"), "Did you mean exposure_hz_per_s"),
        (TEXT.replace("[5.0, 25.0]", "[25, 5]"), "exposure_ms must have its lower end first"),
    ],
    ids=lambda value: value[:20],
)
def test_a_damaged_file_is_explained(text, message, tmp_path):
    (tmp_path / "bad.json").write_text(text, encoding="utf-8")
    with pytest.raises(critfps.InputError, match=f"bad.json.*{message}"):
        critfps.load_model(tmp_path / "bad.json")


@pytest.mark.parametrize("key", json.loads(TEXT))
@given(value=st.sampled_from([None, True, 0, 1, -1, 2.5, "", "human", [], ["a"], [1, 2], {}, {"a": 1}]))
def test_the_reader_and_the_schema_accept_the_same_files(key, value, tmp_path_factory):
    document, path = json.loads(TEXT) | {key: value}, tmp_path_factory.getbasetemp() / "edited_model.json"
    path.write_text(json.dumps(document))
    if SCHEMA.is_valid(document):
        assert isinstance(critfps.load_model(path), critfps.Model)
    else:
        with pytest.raises(critfps.InputError):
            critfps.load_model(path)
