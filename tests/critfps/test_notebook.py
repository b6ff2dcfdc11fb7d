import subprocess
import sys

import pandas as pd
import pytest

import critfps
from tests.analysis.tables import long_table


def test_a_dataframe_gives_tables_models_warnings_and_a_report(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    table = pd.concat([long_table(seed=seed).assign(eye=eye, note="x") for seed, eye in enumerate("LR")])
    table["participant"] = table.participant.replace({"P00": "007", "P01": "NA", "P02": "=1+1", "P03": "-x"})
    with pytest.warns(UserWarning, match="not used: note"):
        results = critfps.analyze(
            table.set_index("participant"),
            column={"condition": "eye"},
            exclude=["-x"],
            recode={"exposure_ms": {"5.0": 4}},
        )
    assert set(results.thresholds.participant) == set(table.participant) - {"-x"}
    assert results.model == results.models["L"] and results.model.measured_range.exposure_ms == (4, 25)
    assert {"pingouin", "statsmodels"} <= results.model.provenance["versions"].keys()
    assert "condition" in set(results.tests.effect) and len(results.verdicts) == 4 and "p_paired" in results.posthoc
    assert "&lt;h1&gt;Critical frame rate" in results._repr_html_() and not list(tmp_path.iterdir())


@pytest.mark.slow
def test_it_works_from_a_script_named_analysis_that_has_its_own_stimuli(tmp_path):
    long_table().to_csv(tmp_path / "table.csv", index=False)
    (tmp_path / "stimuli.py").write_text("OURS = True")
    (tmp_path / "analysis.py").write_text(
        "import stimuli, critfps\nprint(critfps.analyze('table.csv', out='out').model.participants, stimuli.OURS)"
    )
    done = subprocess.run([sys.executable, "analysis.py"], cwd=tmp_path, capture_output=True, text=True)
    assert done.stdout == "8 True\n" and (tmp_path / "out" / "report.html").exists(), done.stderr


def test_bad_input_raises_the_commands_message(tmp_path):
    with pytest.raises(critfps.InputError, match=r"^.*missing\.csv: no such table"):
        critfps.analyze([tmp_path / "missing.csv"])
    with pytest.raises(critfps.InputError, match="not int"):
        critfps.analyze(3)
    with pytest.raises(critfps.InputError, match=r"--estimator.*'guess'"):
        critfps.analyze("table.csv", estimator="guess")
