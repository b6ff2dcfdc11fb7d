"""People differ in their slopes, so the margin for a coverage depends on the speed and the exposure."""

import shutil
import subprocess
from dataclasses import replace

import numpy as np
import pytest

import critfps
from tests.critfps.model.examples import FIXTURE, plane

COVARIANCE = ((16, -30, 0.05), (-30, 2500, -1), (0.05, -1, 0.01))
RANGE = critfps.MeasuredRange(speed_deg_s=(0, 60), exposure_ms=(0, 25))
MODEL = plane(between_viewer_sd_hz=5, between_viewer_covariance=COVARIANCE, measured_range=RANGE)
POINTS = [(0, 25), (6, 5), (50, 15)]


@pytest.mark.parametrize(("speed_deg_s", "exposure_ms"), POINTS)
def test_the_rate_is_that_quantile_of_drawn_people(tmp_path, speed_deg_s, exposure_ms):
    MODEL.save(tmp_path / "model.json")
    people = np.random.default_rng(0).multivariate_normal([40.44, -153.2, 0.323], COVARIANCE, 200_000)
    rate_hz = critfps.load_model(tmp_path / "model.json").critical_rate_hz(
        speed_deg_s=speed_deg_s, exposure_ms=exposure_ms, coverage=0.9
    )
    assert np.mean(people @ [1, exposure_ms / 1000, speed_deg_s] < rate_hz) == pytest.approx(0.9, abs=0.003)


@pytest.mark.filterwarnings("ignore::critfps.ModelWarning")
def test_a_released_model_keeps_its_one_margin():
    model = critfps.load_model(FIXTURE.parents[1] / "v2" / "model.json")
    median, high = (
        model.critical_rate_hz(speed_deg_s=np.array([6, 48]), exposure_ms=5, coverage=p) for p in (0.5, 0.9)
    )
    assert high - median == pytest.approx([1.2815516 * model.between_viewer_sd_hz] * 2)
    assert "critfps_margin_hz" not in critfps.c_header(model, coverage=0.9)


@pytest.mark.parametrize(("slope", "hardest_deg_s"), [(0.323, 50), (-0.03, 50), (-0.3, 0)])
def test_the_skipper_serves_the_motion_in_view_that_needs_most(slope, hardest_deg_s):
    model, options = replace(MODEL, speed_hz_per_deg_s=slope), {"exposure_ms": 2, "coverage": 0.95}
    skipper = critfps.FrameSkipper(model, capture_hz=400, pixels_per_degree=30, mode="perceptual", **options)
    decision = skipper.push(np.zeros((64, 64), np.uint8), speed_deg_s=50)
    assert decision.critical_hz == pytest.approx(model.critical_rate_hz(speed_deg_s=hardest_deg_s, **options))


@pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler")
@pytest.mark.parametrize("coverage", [0.1, 0.9])
def test_the_c_header_agrees_and_needs_no_library(tmp_path, coverage):
    (tmp_path / "model.h").write_text(critfps.c_header(MODEL, coverage=coverage))
    lines = "".join(f'printf("%.12f\\n", critfps_critical_rate_hz({v}, {t}));' for v, t in POINTS)
    (tmp_path / "main.c").write_text(f'#include <stdio.h>\n#include "model.h"\nint main(void) {{ {lines} }}\n')
    subprocess.run(
        ["cc", "-std=c99", "-pedantic", "-Wall", "-Werror", "main.c", "-o", "main.exe"], cwd=tmp_path, check=True
    )
    printed = subprocess.run([tmp_path / "main.exe"], capture_output=True, check=True).stdout.split()
    expected = [MODEL.critical_rate_hz(speed_deg_s=v, exposure_ms=t, coverage=coverage) for v, t in POINTS]
    assert list(map(float, printed)) == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize(
    "matrix",
    [
        np.diag([1, -1, 1]),
        np.eye(2),
        [[1, 0.5, 0], [0, 1, 0], [0, 0, 1]],
        1.9 * np.eye(3) - 0.9,
        [[0, 1, 0], [1, 0, 0], [0, 0, 1]],
    ],
)
def test_an_impossible_covariance_is_refused(matrix):
    with pytest.raises(critfps.InputError, match="between_viewer_covariance"):
        plane(between_viewer_covariance=np.array(matrix).tolist())
