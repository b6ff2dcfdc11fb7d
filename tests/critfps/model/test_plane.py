import math
import shutil
import subprocess
import sys
import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import critfps
from tests.critfps.model.examples import FIXTURE, plane


def test_the_published_model_gives_the_worked_example():
    assert critfps.load_model().critical_rate_hz(speed_deg_s=24.2, exposure_ms=15) == pytest.approx(45.96, abs=0.005)


def test_lists_and_arrays_are_predicted_element_by_element():
    predict = plane(40, -100, 0.5).critical_rate_hz
    assert predict(speed_deg_s=[10, 20], exposure_ms=10) == [44, 49]
    assert predict(speed_deg_s=(10, 20), exposure_ms=[10, 20]) == [44, 48]
    grid = predict(speed_deg_s=np.array([[10], [20]], np.uint8), exposure_ms=[10, 20])
    assert grid.tolist() == [[44, 43], [49, 48]]
    assert type(predict(speed_deg_s=np.float32(10), exposure_ms=np.int64(10))) is float


def test_coverage_satisfies_that_share_of_viewers():
    rate_hz = plane(40, 0, 0, between_viewer_sd_hz=4).critical_rate_hz(speed_deg_s=9, exposure_ms=9, coverage=0.9)
    assert np.mean(np.random.default_rng(0).normal(40, 4, 100_000) <= rate_hz) == pytest.approx(0.9, abs=0.004)


def test_the_published_model_says_that_it_has_no_spread():
    with pytest.raises(critfps.InputError, match="no spread"):
        critfps.load_model().critical_rate_hz(speed_deg_s=20, exposure_ms=10, coverage=0.9)


@pytest.mark.parametrize(
    "arguments",
    [
        *({"speed_deg_s": bad} for bad in (-1, math.nan, math.inf, "20", None, True, [1, -1], np.array([np.nan]))),
        *({"exposure_ms": bad} for bad in (-1, math.nan, 500)),
        *({"coverage": bad} for bad in (0, 1, 95, math.nan)),
        {"speed_deg_s": [1, 2], "exposure_ms": [1, 2, 3]},
        {"speed_deg_s": np.ones(2), "exposure_ms": np.ones(3)},
    ],
)
def test_bad_arguments_are_refused(arguments):
    with pytest.raises(critfps.InputError):
        plane(between_viewer_sd_hz=4).critical_rate_hz(**{"speed_deg_s": 20, "exposure_ms": 10, **arguments})


def test_each_doubt_is_raised_once():
    model = critfps.load_model(FIXTURE)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model.critical_rate_hz(speed_deg_s=[6, 48.3], exposure_ms=[5, 25])
        assert ["simulated" in str(each.message) for each in caught] == [True]
        model.critical_rate_hz(speed_deg_s=[60, 70, 20], exposure_ms=[10, 10, 1])
    assert ["60 deg/s is outside" in str(each.message) for each in caught] == [False, True]
    assert model == critfps.load_model(FIXTURE)


@pytest.mark.parametrize(("rate_hz", "rounded_hz"), [(90, 113), (120, 169.5), (113, 113), (400, 339)])
def test_rounding_gives_the_worked_examples(rate_hz, rounded_hz):
    assert critfps.quantized_rate_hz(rate_hz, capture_hz=339) == rounded_hz


@given(st.floats(1, 2000), st.floats(1, 2000))
def test_rounding_picks_the_lowest_rate_that_is_enough(rate_hz, capture_hz):
    enough = [capture_hz / n for n in range(1, 2001) if capture_hz / n >= rate_hz * (1 - 1e-12)]
    rounded_hz = critfps.quantized_rate_hz(rate_hz, capture_hz=capture_hz)
    assert rounded_hz == min(enough, default=capture_hz)
    assert critfps.quantized_rate_hz(rounded_hz, capture_hz=capture_hz) == rounded_hz


@pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler")
def test_the_c_header_compiles_and_agrees(tmp_path):
    header = critfps.c_header(critfps.load_model(FIXTURE), coverage=0.975)
    assert "simulated observers" in header
    (tmp_path / "model.h").write_text(header)
    (tmp_path / "main.c").write_text(
        '#include <stdio.h>\n#include "model.h"\n#include "model.h"\n'
        'int main(void) { printf("%f %f %f %f", critfps_critical_rate_hz(20, 10),\n'
        "critfps_quantized_rate_hz(90, 339), critfps_quantized_rate_hz(120, 339),\n"
        "critfps_quantized_rate_hz(400, 339)); return 0; }\n"
    )
    flags = ["-std=c99", "-Wall", "-Wextra", "-pedantic", "-Werror"]
    subprocess.run(["cc", *flags, "main.c", "-o", "main.exe"], cwd=tmp_path, check=True)
    printed = [float(word) for word in subprocess.check_output([tmp_path / "main.exe"]).split()]
    assert printed == pytest.approx([41 - 1.5 + 6 + 1.96 * 4, 113, 169.5, 339], abs=0.001)


def test_predicting_loads_only_the_standard_library_even_beside_a_labs_own_modules(tmp_path):
    for name in ("analysis", "stimuli", "experiment"):
        (tmp_path / f"{name}.py").write_text("raise SystemExit('the lab module was imported')")
    script = (
        "import sys; before = set(sys.modules); import critfps\n"
        "critfps.load_model().critical_rate_hz(speed_deg_s=[24.2], exposure_ms=15)\n"
        "print({name.split('.')[0] for name in set(sys.modules) - before} - sys.stdlib_module_names)\n"
        "assert all(hasattr(critfps, name) for name in critfps.__all__)"
    )
    assert subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, text=True) == "{'critfps'}\n"


def test_the_c_header_refuses_a_name_in_place_of_a_model():
    with pytest.raises(critfps.InputError, match="load_model"):
        critfps.c_header("thesis")
