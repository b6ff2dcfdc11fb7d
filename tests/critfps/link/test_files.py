import re
from pathlib import Path

import pytest

from critfps import InputError
from critfps.link.network.rate_trace import read_rate_trace
from critfps.link.report.table import TITLES
from critfps.link.runs import draw_runs, read_link
from critfps.link.scenario import Region, Scenario, Section
from critfps.link.scenario_file import example_texts, load_scenario, parse_scenario

ROOT = Path(__file__).parents[3]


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


@pytest.mark.parametrize(
    "text",
    [
        "time_s,rate_kbit_s\n0,1500\n0.5,0\n1.5,250\n",
        "Drive test\r\n\r\nTime (ms);signal;Capacity (Mbit/s)\r\n7000;-80;1,5\r\n7500;-99;0\r\n;;\r\n8500;-90;0,25",
        "# made by hand\nbps\tt_s\n1.5e6\t0\n0\t.5\n250000\t1.5",
    ],
)
def test_a_table_of_rates_in_several_forms(tmp_path, text):
    (tmp_path / "trace.csv").write_bytes(text.encode("utf-8-sig"))
    capacity = read_rate_trace(tmp_path / "trace.csv")
    rates_bit_s = [capacity.bit_s(time_s) for time_s in (0, 0.49, 0.51, 1.49, 1.51, 2.49)]
    assert rates_bit_s == pytest.approx([1.5e6, 1.5e6, 0, 0, 250e3, 250e3]) and capacity.period_s == 2.5


def test_a_mahimahi_trace_delivers_a_packet_for_each_line(tmp_path):
    (tmp_path / "trace").write_text("1\n1\n2\n10\n")
    capacity = read_rate_trace(tmp_path / "trace")
    assert [capacity.bits_until(ms / 1000) / 12_000 for ms in (1, 2, 9.9, 10, 21)] == pytest.approx([2, 3, 3, 4, 10])


@pytest.mark.parametrize("gap", ["\t", " ", "   "])
def test_in_pensieves_format_a_rate_holds_for_the_time_before_its_row(tmp_path, gap):
    (tmp_path / "bus").write_text("3.0 9.9\r\n3.5 1.25\r\n3.5 7.0\r\n5.5 0.5\r\n".replace(" ", gap))
    with pytest.warns(UserWarning, match="read as seconds and Mbit/s"):
        capacity = read_rate_trace(tmp_path / "bus")
    assert [capacity.bit_s(0.1), capacity.bit_s(0.6), capacity.period_s] == [1.25e6, 0.5e6, 2.5]


@pytest.mark.parametrize(
    "text",
    ["0 1200\n2 30\n", "0 850.5\n1 920.1\n", "0 12\n1 24\n", "0 1.5\n1000 2.5\n", "0,1.5\n1,2.5\n", "0;1,5\n1;2,5"],
)
def test_units_that_are_not_stated_are_asked_for_and_the_advice_works(tmp_path, text):
    (path := tmp_path / "trace").write_text(text)
    with pytest.raises(InputError, match="rate_kbit_s or rate_mbit_s") as refusal:
        read_rate_trace(path)
    first, last = (float(line.split(text[1])[1].replace(",", ".")) for line in text.splitlines())
    if "trace_format" in str(refusal.value):
        scenario = parse_scenario('[link]\ntrace = "trace"\ntrace_format = "pensieve"')
        assert read_link(scenario, tmp_path).bit_s(0) == pytest.approx(1e6 * last)
    path.write_text(f"time_s{text[1]}rate_kbit_s\n{text}")
    assert read_rate_trace(path).bit_s(0) == pytest.approx(1e3 * first)


def test_keys_that_do_not_fit_the_trace_are_refused(tmp_path):
    (tmp_path / "t.csv").write_text("time_s,rate_kbit_s\n0,100\n5,200")
    for key, message in (
        ("trace_format = 'pensieve'", "not in Pensieve's format"),
        ("trace_start_s = 10", "10 s long"),
    ):
        with pytest.raises(InputError, match=message):
            read_link(parse_scenario(f"[link]\ntrace = 't.csv'\n{key}"), tmp_path)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no header"),
        ("time,rate\n0,100", "no header"),
        ("time_s,rate_kBps\n0,100", "unclear"),
        ("time_s,rate_kbit_s\n", "no rows"),
        ("time_s,rate_kbit_s\n0,100\n0,200", "line 3: the time does not rise"),
        ("time_s,rate_kbit_s\n0,100\n1,fast", "line 3: 'fast'"),
        ("time_s,rate_kbit_s\n0,-5", "line 2: the rate must be"),
        ("time_s,rate_kbit_s\n#VALUE!,5\n1,5", "line 2: '#VALUE!'"),
        ("time_s,rate_kbit_s\n0,0", "never reaches"),
        ("time_s,rate_kbit_s\n0,1,5", "more cells"),
        ("time_s;rate_kbit_s\n0;1,500", "decimals or thousands"),
        ("900\n300\n", "If these are rates"),
        ("0\n0\n", "at least a millisecond"),
        ("time_s,rate_Bps\n0,100", "unclear"),
    ],
)
def test_a_bad_trace_is_explained(tmp_path, text, message):
    (tmp_path / "trace.csv").write_text(text)
    with pytest.raises(InputError, match=f"trace.csv.*{message}"):
        read_rate_trace(tmp_path / "trace.csv")


def test_the_manual_names_every_key_and_column_and_its_scenarios_are_valid():
    page = (ROOT / "docs" / "link.md").read_text("utf-8")
    sections = [each for each in Section.__subclasses__() if each is not Scenario]
    names = {*TITLES, "title", "seed", "runs", *(key for section in sections for key in section.model_fields)}
    assert Region in sections and [name for name in names if not re.search(rf"\b{name}\b", page)] == []
    assert [parse_scenario(block).title for block in re.findall(r"```toml\n(.*?)```", page, re.S)] == ["My drone"]
