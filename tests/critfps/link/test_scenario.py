from pathlib import Path

import pytest

from critfps import InputError
from critfps.link.scenario import example_texts, load_scenario, parse_scenario
from critfps.link.simulation.runs import draw_runs, read_link


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[link]\nrate_kbit_s = 1,5", "not valid TOML.*\n  rate_kbit_s = 1,5"),
        ("[link]\nrate_kbits = 100", "Did you mean rate_kbit_s"),
        ("qp = 30", r"belongs under \[sender\]"),
        ("[variants.a]\nqeue = 'raw'", "unknown key variants.a.qeue. Did you mean queue"),
        ("[variants.a]\nqueue = 'lifo'", "should be 'fifo', 'preempt' or 'raw'"),
        ("[[variants]]\nmode = 'auto'", r"Write \[variants.NAME\]"),
        ("[link]\nrate_kbit_s = nan", "finite"),
        ("[link]\nrate_kbit_s = 0", "greater than or equal to 1"),
        ("[link]\nsteps = [[1, 200]]", "link.steps number 1 must look like"),
        ("[link]\nsteps = [{duration_s = 1, rate_kbit_s = 0}]", "at least one of the steps"),
        ("[link]\nrate_kbit_s = 5\ntrace = 'a.csv'", "only one of"),
        ("[link]\ntrace_start_s = 5", "apply only to a trace"),
        ("runs = 0", "greater than or equal to 1"),
        ("[link.fading]\nrate_kbit_s = 5", "good state's rate_kbit_s"),
        ("[delays]\nencoder_ms = [3, 2, 1]", "in that order"),
        ("[region]\nbox = [0.6, 0, 0.5, 1]", "inside the picture"),
        ("[region]\nfollow = true", "region.box is missing"),
        ("[sender]\ngives_way = 'frame_rate'", "nothing gives way"),
        ("[sender]\nmode = 'auto'", "has no effect"),
        ("[variants.a]\nmode = 'slow'\nsame_rate_as = 'a'", "a variant above it"),
        ("[events]\ncount = 100001", "less than or equal to 100000"),
        ("format_version = 2", "Upgrade critfps"),
    ],
)
def test_a_bad_scenario_is_explained(text, message):
    with pytest.raises(InputError, match=f"^lab.toml.*{message}"):
        parse_scenario(text, "lab.toml")


def test_variants_inherit_from_the_sender_however_the_file_is_saved(tmp_path):
    text = "[delays]\r\nencoder_ms = 3\r\n[sender]\r\nqp = 30\r\nqueue = 'raw'\r\n"
    text += "[variants.a]\r\n[variants.'é']\r\nqp = 23\r\n"
    (tmp_path / "s.toml").write_bytes(text.encode("utf-16"))
    scenario = load_scenario(tmp_path / "s.toml").scenario
    chosen = {name: (variant.qp, variant.queue) for name, variant in scenario.resolved_variants.items()}
    assert chosen == {"a": (30, "raw"), "é": (23, "raw")} and scenario.delays.encoder_ms == [3, 3, 3]


def test_the_examples_open_by_name_and_a_wrong_name_lists_them():
    assert all(load_scenario(Path(name)).scenario.title for name in example_texts())
    with pytest.raises(InputError, match="fading, narrow, teleoperation"):
        load_scenario(Path("fadng"))


def test_a_given_rate_scales_a_link_to_that_mean():
    scenario = parse_scenario(
        "[link]\nsteps = [{duration_s = 1, rate_kbit_s = 40}, {duration_s = 2, rate_kbit_s = 10}]"
    )
    capacity = draw_runs(scenario, read_link(scenario, Path()), 240, 200)[0].capacity()
    assert [capacity.bit_s(time_s) for time_s in (0.5, 2.9, 3.5)] == pytest.approx([400e3, 100e3, 400e3])
