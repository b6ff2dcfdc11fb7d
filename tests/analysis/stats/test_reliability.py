import numpy as np
import pandas as pd
import pytest

from tests.analysis.awkward_people import measured
from tests.analysis.tables import analysed

# Shrout and Fleiss (1979), table 2: six targets and four judges. Their ICC(2,1) is .29, and their ICC(3,1) is .71.
RATINGS = np.array([[9, 2, 5, 8], [6, 1, 3, 2], [8, 4, 6, 8], [7, 1, 2, 6], [10, 5, 6, 9], [6, 2, 4, 7]])


@pytest.mark.usefixtures("no_figures")
def test_the_icc_is_the_published_one_and_the_effect_of_speed_does_not_raise_it(cli, tmp_path):
    rows = [(f"p{who}", f"day{session + 8}", 40 + hz, 55 + hz) for (who, session), hz in np.ndenumerate(RATINGS)]
    pd.DataFrame(rows, columns=["participant", "session", "G", "A"]).to_csv(tmp_path / "input.csv", index=False)
    said = cli("analyze", tmp_path / "input.csv", "--out", tmp_path / "out").stdout
    table = pd.read_csv(tmp_path / "out" / "reliability.csv")
    assert table[["icc", "consistency"]].to_numpy() == pytest.approx(np.tile([0.29, 0.71], (3, 1)), abs=0.005)
    assert table.icc_low[0] < 0.05 < 0.7 < table.icc_high[0] and (table.sets[0], table.estimate[0]) == (2, -1)
    assert "ICC(A,1) = 0.290" in said and "from session day8 to session day11" in said
    assert "ICC(A,1) = 0.290" in (tmp_path / "out" / "report.html").read_text("utf-8")


def test_people_who_came_once_or_more_often_do_not_oust_the_others(tmp_path):
    table = measured(0, 30, sessions=3, lost_share=0, cells=[(6, 5), (48, 5)])
    visits = table.participant.map(lambda name: 1 if name < "P0004" else 3 if name > "P0026" else 2)
    found = analysed(tmp_path, table[table.session <= visits]).reliabilities[0]
    assert (found.participants, found.sessions) == (26, 2) and found.icc < found.consistency
    assert found.change_interval[0] < 1 < found.change_interval[1]


@pytest.mark.usefixtures("no_report")
def test_too_few_repeats_give_the_reason_and_no_file(cli, tmp_path):
    measured(0, 2, sessions=2).to_csv(tmp_path / "input.csv", index=False)
    assert "There is no ICC" in cli("analyze", tmp_path / "input.csv", "--out", tmp_path).stdout
    assert not (tmp_path / "reliability.csv").exists()


def test_whoever_lacks_a_session_or_a_row_is_counted_and_the_sessions_keep_their_names(tmp_path):
    table = measured(0, 8, sessions=3, lost_share=0, cells=[(6, 5), (48, 5)]).drop(index=0)
    found = analysed(tmp_path, table[(table.session < 3) | (table.participant < "P0005")]).reliabilities[0]
    assert (found.participants, found.left_out, found.change_is) == (4, 4, "from session 1 to session 3")


@pytest.mark.usefixtures("no_report")
def test_a_labs_own_tables_are_kept_and_our_stale_one_goes(cli, tmp_path):
    (out := tmp_path / "out").mkdir()
    (out / "means.csv").write_text("set,mean\nA,50\n")
    for sessions in (2, 1):
        measured(0, 4, sessions=sessions, lost_share=0).to_csv(tmp_path / "input.csv", index=False)
        assert "means.csv is not from critfps" in cli("analyze", tmp_path / "input.csv", "--out", out).stderr
        assert (out / "reliability.csv").exists() == (sessions == 2)
    (out / "reliability.csv").write_text("icc\n0.8\n")
    assert cli("analyze", tmp_path / "input.csv", "--out", out).status == 0
    assert [(out / name).read_text()[:3] for name in ("means.csv", "reliability.csv")] == ["set", "icc"]
