import pytest

from critfps import InputError
from critfps.link.network.rate_trace import read_rate_trace
from critfps.link.scenario import parse_scenario
from critfps.link.simulation.runs import read_link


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
