import io
import re

import numpy as np
import openpyxl
import pandas as pd
import pytest
from scipy.io import savemat

from analysis.reading.inputs import read_inputs
from analysis.reading.options import ReadOptions
from critfps import InputError

CLEAN = "participant,speed_deg_s,exposure_ms,threshold_hz\n007,48.3,5,55.25\n7,48.3,5,50\nNA,6,25,\nZoë,6,25,38.5\n"
EXPECTED = [["007", 48.3, 5, 55.25], ["7", 48.3, 5, 50], ["NA", 6, 25, -1], ["Zoë", 6, 25, 38.5]]
HEADER, BODY = CLEAN.split("\n", 1)
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
TRIALS = "Subject,Speed (deg/s),Exposure (ms),Frame rate,{}\n1,6,5,20,{}\n1,6,5,30,{}\n"


def read(tmp_path, content, name="table.csv", **options):
    (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return read_inputs([tmp_path / name], ReadOptions(**options))


def values(inputs):
    return inputs.given.rename(columns={"threshold": "threshold_hz"})[HEADER.split(",")].fillna(-1).to_numpy().tolist()


def numbered(header):
    return header + "\n" + "".join(f'"{n}",{line}\n' for n, line in enumerate(BODY.splitlines(), start=1))


FORMS = {
    "clean": CLEAN,
    "semicolons and decimal commas": GERMAN,
    "sep line": "sep=;\r\n" + GERMAN,
    "utf-16 tabs": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "old mac": CLEAN.replace("\n", "\r").replace("ë", "e\u0308"),
    "title and empty rows": f"Thresholds, by subject\n\n,,,\n{HEADER}\n\n{BODY},,,\nExported on Monday\n",
    "write.csv": numbered(f'"",{HEADER}'),
    "write.table": numbered(HEADER),
    "own words": f"Subject,Speed (°/s),Exposure time [ms],Threshold in Hz\n{BODY}",
    "padded": CLEAN.replace(",", " , ").replace("\n", ",\n"),
    "NA for missing": CLEAN.replace("25,\n", "25,NA\n"),
    "seconds": CLEAN.replace("exposure_ms", "exposure_s").replace(",5,", ",0.005,").replace(",25,", ",0.025,"),
    "mean row": CLEAN + "Mean,,,47.9\n",
    "joined files": CLEAN.replace("NA,", f"{HEADER}\nNA,"),
}


@pytest.mark.parametrize("form", FORMS)
def test_files_as_people_save_them_read_like_the_clean_one(tmp_path, form):
    assert values(read(tmp_path, FORMS[form])) == EXPECTED


def test_a_code_page_is_assumed_aloud_or_named(tmp_path):
    assumed = read(tmp_path, GERMAN.encode("cp1252"))
    assert values(assumed) == EXPECTED and "Windows-1252, which gives 'Zoë'" in str(assumed.notes[0])
    named = read(tmp_path, CLEAN.replace("Zoë", "Зоя").encode("cp1251"), encoding="cp1251")
    assert values(named)[3][0] == "Зоя" and named.notes == []


def test_xlsx_keeps_shown_ids_and_refuses_to_guess_a_sheet_or_a_formula(tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "book.xlsx"
    book.active.append(["Notes on each subject"])
    sheet = book.create_sheet("Data")
    for row in (
        ["Results"],
        [],
        HEADER.split(","),
        [7, 48.3, 5, 55.25],
        [7, 48.3, 5, 50],
        ["NA", 6, 25],
        ["Zoë", 6, 25, 38.5],
    ):
        sheet.append(row)
    sheet["A4"].number_format = "000"
    book.save(path)
    assert values(read_inputs([path], ReadOptions())) == EXPECTED
    book.copy_worksheet(sheet)["D4"] = "=50+5"
    book.save(path)
    with pytest.raises(InputError, match="--sheet"):
        read_inputs([path], ReadOptions())
    assert values(read_inputs([path], ReadOptions(sheet="Data"))) == EXPECTED
    with pytest.raises(InputError, match=r"sheet 'Data Copy', line 4: threshold_hz is '=50\+5'"):
        read_inputs([path], ReadOptions(sheet="Data Copy"))


def test_a_wide_table_keeps_the_case_of_its_labels(tmp_path):
    inputs = read(tmp_path, "Subject,age,A,a,Set E (Hz)\nP1,31,55,43,\n")
    assert values(inputs) == [["P1", 48.3, 5, 55], ["P1", 18.1, 20, 43], ["P1", 24.2, 15, -1]]
    assert "not used: age" in str(inputs.notes[0])
    assert values(read(tmp_path, "X,participant,A\n1,P1,55\n2,P2,56\n")) == [["P1", 48.3, 5, 55], ["P2", 48.3, 5, 56]]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (
            "participant,speed,exposure,threshold\n1,6,0.015,40",
            "line 2: is exposure 0.015 in seconds or.*--exposure-unit",
        ),
        (f"{HEADER}\n1,6,0.015,40", "--exposure-unit"),
        (TRIALS.format("response", 1, 0), "jerky or smooth.*--jerky"),
        (TRIALS.format("response", "yes", "no"), "--jerky"),
        ("participant,speed (px/s),exposure_ms,threshold_hz\n1,250,5,40", "no column for speed_deg_s.*--column"),
        (f"{HEADER}\n1,6,5,40,5", "line 2 has more cells"),
        (f"{HEADER}\n1,6,5,forty", "line 2: threshold_hz is 'forty'"),
        (f"{HEADER}\n1,6,5,-999", "Leave a missing value empty"),
        (f"{HEADER}\n1,6,5,inf", "plain number"),
        (f"{HEADER}\n1,6,5,40\n,6,15,41", "line 3: participant is empty"),
        (f'{HEADER}\n1,6,5,40.5\n2,6,5,"1,250"', "one decimal mark"),
        (f"{HEADER}\n1,6,5,40\n1,6,5,41", "line 2 and.*line 3 hold the same.*--where"),
        (f'{HEADER}\n"1,6,5,40\n2,6,5,41\n"3",6,5,42', "Close its quote"),
        ("subject,id,speed_deg_s,exposure_ms,threshold_hz\n1,2,6,5,40", "could each be participant"),
        ("participant,a,b,c\n1,55,54,52", "not sets A to I"),
        ("participant,A,A\n1,55,54", "two columns for set A"),
        (HEADER, "no rows below the header"),
        ("", "no header row"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "not a text table"),
        (b"PK\x03\x04broken", "not a readable xlsx"),
    ],
)
def test_what_is_ambiguous_or_wrong_is_refused_with_its_place_and_advice(tmp_path, content, message):
    with pytest.raises(InputError, match=message) as caught:
        read(tmp_path, content)
    assert "table.csv" in str(caught.value)


def test_a_binary_file_is_called_that_and_is_not_sent_to_encoding(tmp_path):
    noise = np.random.default_rng(0).integers(1, 256, 4000, np.uint8)
    savemat(matlab := io.BytesIO(), {"thresholds": noise})
    for content, kind in (
        (matlab.getvalue(), " (MATLAB)"),
        (b"fLaC" + noise.tobytes(), " (FLAC)"),
        (noise.tobytes(), ""),
    ):
        with pytest.raises(InputError, match=re.escape(f"is a binary file{kind},")) as caught:
            read(tmp_path, content)
        assert "--encoding" not in str(caught.value)


def test_a_file_past_the_limit_is_refused(tmp_path):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(100_000_001)
    with pytest.raises(InputError, match="100 MB, the limit for a table"):
        read_inputs([tmp_path / "huge.csv"], ReadOptions())


@pytest.mark.parametrize(
    ("header", "answers", "options"),
    [
        ("response", ("Jerky", "FLUID"), {}),
        ("Jerky?", ("yes", "no"), {}),
        ("smooth", (0, 1), {}),
        ("answer", ("0.0", "1.0"), {"jerky": ["0"]}),
        ("answer", ("left", "right"), {"smooth": ["right"]}),
    ],
)
def test_answers(tmp_path, header, answers, options):
    assert read(tmp_path, TRIALS.format(header, *answers), **options).trials.detected.tolist() == [True, False]


def test_a_third_answer_is_not_taken_for_smooth(tmp_path):
    with pytest.raises(InputError, match="--smooth"):
        read(tmp_path, TRIALS.format("answer", "j", "f") + "1,6,5,40,escape\n", jerky=["j"])


def test_options_settle_units_and_pick_and_recode_rows(tmp_path):
    content = (
        "who,side,exposure,criterion,thresh\n01,left,0.015,0.75,40\n01,left,0.015,0.5,30\n01,right,0.015,.750,44\n"
    )
    inputs = read(
        tmp_path,
        content,
        columns={"participant": "who", "speed_deg_s": "side"},
        recode=[("speed_deg_s", "left", "6"), ("speed_deg_s", "right", "24.2")],
        where=[("criterion", "0.75")],
        exposure_unit="s",
    )
    assert values(inputs) == [["01", 6, 15, 40], ["01", 24.2, 15, 44]]


def test_a_psychopy_file_with_a_1_up_3_down_rule(cli, tmp_path):
    levels = [50, 50, 50, 46, 46, 46, 42, 46, 46, 46, 42, 42, 46, 50, 50, 50, 46]
    smooth = [1, 1, 1, 1, 1, 1, 0, 1, 1, 1, 1, 0, 0, 1, 1, 1, 1]
    rows = "".join(f"{level},{answer},0042,001,2023.1.3,59.9,\n" for level, answer in zip(levels, smooth, strict=True))
    path = tmp_path / "builder.csv"
    path.write_text(
        f"stair.intensity,stair.response,participant,session,psychopyVersion,frameRate,\n,,0042,001,2023.1.3,59.9,\n{rows}",
        "utf-8-sig",
    )
    options = [
        "--column",
        "response=stair.response",
        "--jerky",
        "0",
        "--default",
        "speed_deg_s=24.2",
        "--default",
        "exposure_ms=15",
    ]
    assert "no column for frame_rate_hz" in cli("analyze", path, "--out", tmp_path / "out", *options).stderr
    options += [
        "--column",
        "frame_rate_hz=stair.intensity",
        "--estimator",
        "reversals",
        "--coarse-reversals",
        1,
        "--fine-reversals",
        3,
    ]
    assert cli("analyze", path, "--out", tmp_path / "out", *options).status == 0
    row = pd.read_csv(tmp_path / "out" / "thresholds.csv", dtype=str).iloc[0]
    assert (row.participant, row["set"], row.reversals, float(row.threshold_hz)) == (
        "0042",
        "E",
        "4",
        (46 + 42 + 50) / 3,
    )
    assert "not 1-up 1-down" in row["flags"]
