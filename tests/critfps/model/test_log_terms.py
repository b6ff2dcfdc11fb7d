import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest

import critfps
from tests.critfps.model.examples import plane
from tests.critfps.skipper import scenes

MODEL = plane(
    task="compare",
    luminance=critfps.LogTerm(hz_per_decade=9, reference=200, measured_range=(2, 200)),
    contrast=critfps.LogTerm(hz_per_decade=4, reference=1, measured_range=(0.1, 1)),
)
SET_E = {"speed_deg_s": 24.2, "exposure_ms": 15}
PLANE_HZ = 45.9586


def test_each_term_adds_its_slope_for_each_decade_and_survives_saving(tmp_path):
    MODEL.save(tmp_path / "model.json")
    model = critfps.load_model(tmp_path / "model.json")
    assert model == MODEL
    assert model.critical_rate_hz(**SET_E) == pytest.approx(PLANE_HZ)
    rates_hz = model.critical_rate_hz(**SET_E, luminance_cd_m2=np.array([200, 20, 2]), contrast=0.1)
    assert rates_hz == pytest.approx(PLANE_HZ - np.array([4, 13, 22]))
    with pytest.warns(critfps.ModelWarning, match="luminance 2000 is outside"):
        model.critical_rate_hz(**SET_E, luminance_cd_m2=2000)


@pytest.mark.parametrize(
    ("model", "viewing", "cause"),
    [
        (critfps.load_model(), {"luminance_cd_m2": 100}, "no term for luminance"),
        (MODEL, {"luminance_cd_m2": 0}, "luminance_cd_m2"),
        (MODEL, {"contrast": 50}, "at most 1"),
    ],
)
def test_a_term_is_never_made_up(model, viewing, cause):
    with pytest.raises(critfps.InputError, match=cause):
        model.critical_rate_hz(**SET_E, **viewing)


def test_predict_uses_the_terms_and_names_the_question(cli, tmp_path):
    MODEL.save(tmp_path / "model.json")
    done = cli("predict", tmp_path / "model.json", "--speed-deg-s=24.2", "--exposure-ms=15", "--luminance-cd-m2=20")
    assert done.stdout == "36.96 Hz\n" and "from a reference that is not known" in done.stderr


@pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler")
def test_the_c_header_has_the_terms(tmp_path):
    (tmp_path / "model.h").write_text(critfps.c_header(MODEL))
    (tmp_path / "main.c").write_text(
        '#include <stdio.h>\n#include "model.h"\nint main(void) { printf("%f", critfps_critical_rate_hz(24.2, 15)'
        " + critfps_luminance_shift_hz(20) + critfps_contrast_shift_hz(0.1)); return 0; }\n"
    )
    subprocess.run(["cc", "-std=c99", "-Wall", "-Werror", "main.c", "-o", "main.exe", "-lm"], cwd=tmp_path, check=True)
    assert float(subprocess.check_output([tmp_path / "main.exe"])) == pytest.approx(PLANE_HZ - 13)


def test_the_skipper_uses_the_terms_and_skip_names_the_question(cli, tmp_path):
    skipper = critfps.FrameSkipper(MODEL, capture_hz=60, exposure_ms=15, pixels_per_degree=40, luminance_cd_m2=20)
    assert skipper.push(np.zeros((32, 32), np.uint8), speed_deg_s=24.2).critical_hz == pytest.approx(PLANE_HZ - 9)
    MODEL.save(tmp_path / "model.json")
    video = scenes.write_video(tmp_path / "in.mp4", [np.zeros((64, 64), np.uint8)] * 20)
    flags = ("--pixels-per-degree=40", "--exposure-ms=0", "--contrast=0.1", "--log", tmp_path / "log.csv")
    assert "from a reference that is not known" in cli("skip", video, "--model", tmp_path / "model.json", *flags).stdout
    assert pd.read_csv(tmp_path / "log.csv").critical_hz.iloc[-1] == pytest.approx(40.44 - 4, abs=0.01)
