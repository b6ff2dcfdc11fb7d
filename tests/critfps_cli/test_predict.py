import pytest

from tests.critfps.model.examples import FIXTURE

SET_E = ("--speed-deg-s", 24.2, "--exposure-ms", 15)


@pytest.mark.parametrize("model", [(), ("thesis",)])
def test_the_published_model_is_the_default(cli, model):
    result = cli("predict", *model, *SET_E)
    assert (result.status, result.stdout) == (0, "45.96 Hz\n") and "stops looking jerky" in result.stderr


def test_coverage_and_rounding_with_a_simulated_model(cli):
    result = cli("predict", FIXTURE, *SET_E, "--coverage", 0.975, "--capture-hz", 339)
    assert result.stdout == "53.85 Hz (simulated data)\n56.50 Hz rounded up: send 1 frame in 6\n"
    assert "simulated observers" in result.stderr


def test_a_camera_that_is_too_slow_is_named(cli):
    assert "send every frame" in cli("predict", *SET_E, "--capture-hz", 30).stdout


def test_the_header_needs_no_speed(cli, tmp_path):
    assert cli("predict", "--c-header", tmp_path / "model.h").status == 0
    assert "CRITFPS_INTERCEPT_HZ (40.44)" in (tmp_path / "model.h").read_text()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("--speed-deg-s", 3), "--exposure-ms"),
        (("--speed-deg-s", "nan", "--exposure-ms", 15), "speed_deg_s"),
        (("absent.json", *SET_E), "absent.json: no such model file"),
        ((*SET_E, "--coverage", 0.9), "no spread"),
        ((*SET_E, "--capture-hz", 0), "capture_hz"),
        (("--c-header", "model.json"), "ends in .h"),
    ],
)
def test_bad_input(cli, arguments, message):
    result = cli("predict", *arguments)
    assert (result.status, result.stdout) == (2, "")
    assert message in result.stderr
