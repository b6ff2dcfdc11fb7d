import codecs
import os
import re

import pytest

from critfps import InputError
from critfps.common.outputs import writing
from experiment.calibration.study_file import display_to_calibrate, write_luminance_table
from experiment.study.file import load_study
from experiment.study.presets import study_template

TABLE = [(0, 0.00005), (128, 43.25), (255, 200.0)]
LAYOUTS = {
    "empty": "",
    "no section": "# mine\nseed = 3 # three\n[design] # how\nadapt_s = 5 # no line end",
    "empty section": "[display] # lab 2\n\n# what follows\n[design]\nadapt_s = 5\n",
    "formula": "[display]\ngamma = 2.20 # guess\nwidth_cm = 53 # ruler\n'peak_cd_m2' = 2e2 # é\nblack_cd_m2 = 0.2",
    "table": "[display]\nluminance_table = [ # May\n [0, 1], # dark\n [9, 2],\n [255, 3]] # old\nscreen = 1 # left\n",
    "faulty table": "[display]\ngamma = 2\nluminance_table = [[0, 5], [255, 1]] # typed wrongly\n",
    "dotted": "display.gamma = 2.2 # guessed\nseed = 3 # three\ndisplay.width_cm = 53 # ruler\n[design]\nadapt_s = 5\n",
    "only dotted": "display.gamma = 2.2 # guessed\n[design]\nadapt_s = 5\n",
    "dotted table": "display.screen = 1\ndisplay.luminance_table = [[0, 1], [9, 2], [255, 3]] # old\nseed = 3\n",
    "inline": "# mine\ndisplay = { gamma = 2.2, width_cm = 53, peak_cd_m2 = 200 } # lab 2\nseed = 3\n",
    "inline table": "display = {luminance_table = [[0, 1], [9, 2], [255, 3]], screen = 1} # lab 2\n",
    "empty inline": "display = {} # lab 2\n",
    "keys inside a text": 'description = """\n[display]\ngamma = 2\n"""\n[display]\n  gamma = 2 # guessed\n',
}


def write_table(*arguments):
    with writing() as outputs:
        write_luminance_table(outputs, *arguments)


@pytest.mark.parametrize("text", LAYOUTS.values(), ids=LAYOUTS)
def test_any_layout_takes_the_table_and_keeps_its_comments_and_old_values(tmp_path, text):
    (path := tmp_path / "study.toml").write_text(text, "utf-8")
    display_to_calibrate(path)
    for table in ([(0, 0), (7, 1.5), (255, 99)], TABLE):
        write_table(path, table, "measured")
        assert load_study(path).display.luminance_table == [list(pair) for pair in table]
    rewritten = path.read_text("utf-8")
    assert [comment for comment in re.findall("#.*", text) if comment not in rewritten] == []
    for value in re.findall(r"(?:gamma|_m2)'? = ([\d.e]+)", text):
        assert re.search(rf"(?m)^ *# \w+ = {value}", rewritten)
    assert re.search(r"(?m)^#.*\[7, 1.5\]", rewritten)
    assert (load_study(path).display.width_cm == 53) == ("width_cm" in text)


def test_only_the_calibration_changes_in_a_preset(tmp_path):
    (path := tmp_path / "study.toml").write_text(study_template("luminance"), "utf-8")
    before = path.read_text("utf-8").splitlines()
    write_table(path, TABLE, "measured")
    after = path.read_text("utf-8").splitlines()
    old = [line for line in before if line.startswith(("gamma", "peak_cd_m2", "black_cd_m2"))]
    assert len(old) == 3 and all(f"# {line}" in after for line in old)
    remaining = iter(after)
    assert all(line in remaining for line in before if line not in old)


@pytest.mark.parametrize("line_end", ["\n", "\r\n"])
@pytest.mark.parametrize(
    ("mark", "encoding"),
    [
        (b"", "utf-8"),
        (codecs.BOM_UTF8, "utf-8"),
        (codecs.BOM_UTF16_LE, "utf-16-le"),
        (codecs.BOM_UTF16_BE, "utf-16-be"),
        (b"", "utf-16-le"),
    ],
)
def test_the_encoding_and_the_line_ends_stay(tmp_path, mark, encoding, line_end):
    start = mark + f'name = "Étude 研究"{line_end}[display]{line_end}'.encode(encoding)
    (path := tmp_path / "study.toml").write_bytes(start + f"gamma = 2{line_end}".encode(encoding))
    write_table(path, TABLE, "cd/m²")
    assert path.read_bytes().startswith(start) and load_study(path).display.luminance_table[1] == [128, 43.25]
    assert set(re.findall("\r*\n", path.read_bytes().decode(encoding))) == {line_end}


@pytest.mark.skipif(os.name == "nt", reason="needs links and Unix permissions")
def test_a_link_stays_a_link_and_the_permissions_stay(tmp_path):
    (real := tmp_path / "real.toml").touch()
    real.chmod(0o660)
    (tmp_path / "study.toml").symlink_to(real)
    write_table(tmp_path / "study.toml", TABLE, "measured")
    assert load_study(real).display.luminance_table and real.stat().st_mode & 0o777 == 0o660


@pytest.mark.parametrize(
    ("text", "message"),
    [("display = 3", "must be a section"), ("[display]\nwidht_cm = 5", "Did you mean"), ("[display", "not valid TOML")],
)
def test_a_faulty_file_is_refused_and_stays(tmp_path, text, message):
    (path := tmp_path / "study.toml").write_text(text)
    with pytest.raises(InputError, match=message):
        display_to_calibrate(path)
    with pytest.raises(InputError, match=message):
        write_table(path, TABLE, "measured")
    assert path.read_text() == text
