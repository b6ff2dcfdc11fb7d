"""Every column, row and file is used or named, and no foreign unit passes for data."""

import numpy as np
import openpyxl
import pandas as pd
import pytest

from analysis.reading.headers import InconvertibleUnit, unit_factor
from analysis.reading.inputs import read_inputs
from analysis.reading.options import ReadOptions
from critfps import InputError
from critfps.common.tables import reading
from tests.analysis.tables import long_table, of_set_e, read_table, staircase


@pytest.mark.parametrize(
    ("name", "header", "factor"),
    [
        ("speed_deg_s", "v (rad/s)", 57.29578),
        ("speed_deg_s", "speedArcminPerSec", 1 / 60),
        ("speed_deg_s", "Geschwindigkeit [°/s]", 1),
        ("speed_deg_s", "Speed (mrad/s)", 0.05729578),
        ("speed_deg_s", "speed (target)", None),
        ("luminance_cd_m2", "L (cd/m²)", 1),
        ("luminance_cd_m2", "Luminance (fL)", 3.426259),
        ("contrast", "Contrast (%)", 0.01),
        ("speed_deg_s", "target", None),
        ("exposure_ms", "shutter_us", 1e-3),
        ("exposure_ms", "exposuresec", 1000),
        ("threshold_hz", "CFF (kHz)", 1000),
        ("frame_rate_hz", "frames per second", 1),
        ("frame_rate_hz", "stair.intensity", None),
        ("response_time_s", "RT in ms", 1e-3),
    ],
)
def test_a_headers_unit_is_converted(name, header, factor):
    assert unit_factor(name, header) == pytest.approx(factor)


@pytest.mark.parametrize(
    ("name", "header"),
    [
        *(("speed_deg_s", header) for header in ("pxPerSec", "v (m/s)", "deg_per_frame", "speed (cm/s)")),
        *(("speed_deg_s", header) for header in ("v (kdeg/s)", "speed_mph", "speed [град/с]", "v_turns_s")),
        ("exposure_ms", "exposure (cs)"),
        *(("luminance_cd_m2", header) for header in ("log cd/m2", "light (lux)")),
        *(("exposure_ms", header) for header in ("shutter (1/s)", "shutter angle (°)", "blur_frames", "duty (%)")),
        *(("threshold_hz", header) for header in ("period (ms)", "log_threshold")),
    ],
)
def test_a_unit_that_cannot_be_converted_is_refused(name, header):
    with pytest.raises(InconvertibleUnit):
        unit_factor(name, header)


def test_the_refusal_names_the_unit_and_a_recoding_lifts_it(tmp_path):
    table = long_table(labels="E").rename(columns={"speed_deg_s": "v_px_s"}).assign(v_px_s=1000)
    with pytest.raises(InputError, match="'v_px_s' is in px"):
        read_table(tmp_path, table, columns={"speed_deg_s": "v_px_s"})
    inputs = read_table(tmp_path, table, columns={"speed_deg_s": "v_px_s"}, recode=[("speed_deg_s", "1000", "24.2")])
    assert set(inputs.given.speed_deg_s) == {24.2}
    table = long_table(labels="E").rename(columns={"speed_deg_s": (header := "скорость (град/с)")})
    assert set(read_table(tmp_path, table, columns={"speed_deg_s": header}, keep=[header]).given.speed_deg_s) == {24.2}


def test_a_response_time_that_could_be_in_either_unit_is_not_used(tmp_path):
    inputs = read_table(tmp_path, of_set_e(staircase(45, np.random.default_rng(0))[0]).assign(RT=110))
    assert inputs.trials.response_time_s.isna().all() and "was not used" in str(inputs.notes[0])


@pytest.mark.parametrize(("value", "unit"), [(1200, "milliseconds"), (1.2, "seconds")])
def test_a_response_time_without_a_unit_is_judged_aloud(tmp_path, value, unit):
    inputs = read_table(tmp_path, of_set_e(staircase(45, np.random.default_rng(0))[0]).assign(RT=value))
    assert set(inputs.trials.response_time_s) == {1.2} and f"read as {unit}" in str(inputs.notes[0])


def test_unused_columns_are_named_and_those_that_split_get_their_option(tmp_path):
    draw = np.random.default_rng(0)
    for number in range(4):  # one file each, so that only all of them together show the split
        eyes = [staircase(45, draw)[0].assign(eye=eye) for eye in ("left", "right")]
        table = of_set_e(*eyes, participant=f"P{number}").assign(hand="LR"[number % 2], age=20 + number, lab="ours")
        table.assign(key=table.response.str[0]).to_csv(tmp_path / f"{number}.csv", index=False)
    eye, hand, named = map(str, read_inputs([tmp_path], ReadOptions()).notes)
    assert "--column condition=eye" in eye and "--column group=hand" in hand
    assert named == "0.csv, 1.csv, 2.csv, 3.csv: These columns were not used: eye, hand, age, lab, key."
    inputs = read_inputs([tmp_path], ReadOptions(columns={"condition": "eye", "group": "hand"}))
    assert inputs.conditions == ["left", "right"] and len(inputs.notes) == 1


def test_repeated_rows_name_the_column_that_sets_them_apart(tmp_path):
    with pytest.raises(InputError, match="--column condition=eye"):
        read_table(tmp_path, pd.concat([long_table().assign(eye=eye) for eye in "LR"]))


@pytest.mark.parametrize(
    ("column", "values", "conditions", "groups"),
    [
        ("condition", lambda t: np.where(t.participant < "P04", "a", "b"), 1, 2),
        ("condition", lambda t: "v" + t.speed_deg_s.astype(str), 1, 1),
        ("group", lambda t: np.where(t.index % 9 == 0, np.where(t.participant < "P04", "a", "b"), ""), 1, 2),
        ("group", lambda t: t.exposure_ms, 1, 1),
    ],
)
def test_a_column_called_condition_or_group_is_taken_for_what_it_is(tmp_path, column, values, conditions, groups):
    given = read_table(tmp_path, long_table().assign(**{column: values})).given
    assert (given.condition.nunique(), given.group.nunique(), len(given)) == (conditions, groups, 72)


def test_a_folder_of_runs_names_and_skips_what_holds_no_trials(tmp_path):
    trials = of_set_e(staircase(45, np.random.default_rng(0))[0]).rename(columns={"frame_rate_hz": "stair.intensity"})
    trials.to_csv(tmp_path / "good.csv", index=False)
    (tmp_path / "aborted.csv").write_text("welcome.started,participant,session,\n1.5,P2,001,\n", "utf-8-sig")
    (tmp_path / "empty.csv").write_text("", "utf-8-sig")
    (tmp_path / "header.csv").write_text(",".join(trials.columns))
    options = ReadOptions(columns={"frame_rate_hz": "stair.intensity"})
    for paths in ([tmp_path], sorted(tmp_path.iterdir())):
        inputs = read_inputs(paths, options)
        assert len(inputs.trials) == len(trials) and [name for name, _ in inputs.files] == ["good.csv"]
        assert [*map(str, inputs.notes)] == [
            "aborted.csv, empty.csv, header.csv: This holds no trials, and was skipped."
        ]
    with pytest.raises(InputError, match="intensity"):
        read_inputs([tmp_path / "aborted.csv"], options)


def test_a_run_aborted_after_long_instructions_is_skipped_in_a_list_too_but_data_are_not(tmp_path):
    trials = of_set_e(staircase(45, np.random.default_rng(0))[0])
    trials.to_csv(tmp_path / "good.csv", index=False)
    pages = "".join(f"{page},P2,2024.1,59.9\n" for page in range(9))
    (tmp_path / "aborted.csv").write_text(f"page,participant,psychopyVersion,frameRate\n{pages}")
    from_folder, from_list = (read_inputs(paths, ReadOptions()) for paths in ([tmp_path], sorted(tmp_path.iterdir())))
    assert from_list.notes == from_folder.notes and "aborted.csv: This was skipped" in str(from_list.notes[0])
    assert len(from_list.trials) == len(trials)
    trials.rename(columns={"response": "antwort"}).to_csv(tmp_path / "other.csv", index=False)
    with pytest.raises(InputError, match=r"other\.csv has no column for response"):
        read_inputs(sorted(tmp_path.iterdir()), ReadOptions())


def test_sheets_that_were_not_read_are_named(tmp_path):
    book = openpyxl.Workbook()
    for row in (["participant", "A"], ["P1", 55]):
        book.active.append(row)
    book.create_sheet("Remarks").append(["P1 was tired"])
    book.save(tmp_path / "book.xlsx")
    assert "not used: Remarks" in str(read_inputs([tmp_path / "book.xlsx"], ReadOptions()).notes[0])


@pytest.mark.parametrize(("row", "limit"), [("P{},6,5,40", "2000 participants"), ("P,6.{},5,40", "100 pairs")])
def test_a_table_past_a_limit_is_refused_before_its_end_is_read(tmp_path, monkeypatch, row, limit):
    lines = ["participant,speed_deg_s,exposure_ms,threshold_hz", *map(row.format, range(100_000))]
    (tmp_path / "huge.csv").write_text("\n".join(lines))
    cells = []
    monkeypatch.setattr(reading, "clean", lambda cell: cells.append(cell) or cell)
    with pytest.raises(InputError, match=f"huge.csv has more than {limit}"):
        read_inputs([tmp_path / "huge.csv"], ReadOptions())
    assert len(cells) < 40_000
