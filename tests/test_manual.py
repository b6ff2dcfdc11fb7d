"""The README's examples run as written, as do the manual's, and its links lead somewhere."""

import os
import re
import shlex
import shutil
import subprocess
import sys
import time
import tomllib
from pathlib import Path

import pandas as pd
import pytest

from critfps.link.scenario import Scenario
from experiment.storage.record import read_record
from experiment.study.settings import Study
from tests import virtual_screen
from tests.analysis.ratings.panels import panel

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "results" / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(text, language):
    return re.findall(rf"```{language}\n(.*?)```", text, re.S)


def readme_commands(heading):
    section = (ROOT / "README.md").read_text("utf-8").split(f"## {heading}\n")[1].split("\n## ")[0]
    return [shlex.split(line, comments=True) for block in blocks(section, "sh") for line in block.splitlines()]


@pytest.mark.parametrize(
    ("heading", "made"), [("Analysts", "results/simulated/report.html"), ("Video engineers", "skipped.mp4")]
)
def test_the_readmes_commands(cli, tmp_path, monkeypatch, heading, made):
    monkeypatch.chdir(tmp_path)
    for _, *arguments in readme_commands(heading):
        assert cli(*arguments).status == 0
    assert (tmp_path / made).stat().st_size > 1000


def test_the_readmes_first_commands_lead_from_a_clip_to_a_skip_command(cli, clips, tmp_path, monkeypatch):
    """With no screen to detect, and simulated viewers in place of the session."""
    monkeypatch.chdir(tmp_path)
    shutil.copy(clips / "speeding.mp4", "yours.mp4")
    lines = blocks((ROOT / "README.md").read_text("utf-8"), "sh")[0].replace("--detect", "").splitlines()
    init, run, analyze = (shlex.split(line, comments=True)[1:] for line in lines)
    assert cli(*init).status == 0 and cli("simulate", run[1], "--out", "study_data").status == 0
    command = re.search(r"^critfps (skip .*)", (done := cli(*analyze)).stdout, re.M)[1]
    assert not re.search("more bits|Only a part|has changed|FOLDER", done.stderr)
    assert command in (tmp_path / "results" / "report.html").read_text("utf-8")
    assert cli(*shlex.split(command)).status == 0 and (tmp_path / "yours_skipped.mp4").exists()


@pytest.mark.window
@virtual_screen.required
@pytest.mark.slow
def test_the_readmes_commands_for_experimenters(tmp_path):
    """A virtual screen is unfit, so the check fails and the real run is refused. The pilot answers once and quits."""
    statuses = []
    with virtual_screen.virtual_screen(1920, 1080) as screen:
        watcher = virtual_screen.Watcher(screen)
        for name, *arguments in readme_commands("Experimenters"):
            process = subprocess.Popen(
                [Path(sys.executable).with_name(name), *arguments], cwd=tmp_path, env=screen, stdin=subprocess.DEVNULL
            )
            try:
                if "--pilot" in arguments:
                    watcher.await_bar(process)
                    watcher.press_until_bar_leaves("j")
                    watcher.await_bar(process)
                    for _ in range(30):
                        for key in ("Escape", "y"):
                            watcher.keys("key", key)
                            time.sleep(0.5)
                        if process.poll() is not None:
                            break
                statuses.append(process.wait(300))
            finally:
                process.kill()
    assert statuses == [0, 1, 0, 0, 2]


@pytest.mark.slow
def test_the_demo_runs_beside_a_labs_own_modules_and_again(tmp_path, cli):
    folder = tmp_path / "lab é"
    (folder / "stimuli").mkdir(parents=True)
    for name in ("analysis.py", "experiment.py", "stimuli/__init__.py"):
        (folder / name).write_text("raise SystemExit('the lab module was imported')")
    environment = {key: value for key, value in os.environ.items() if key != "DISPLAY"} | {"PYTHONPATH": str(folder)}
    done = subprocess.run(
        [Path(sys.executable).with_name("critfps"), "demo"], cwd=folder, env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    assert re.search(r"speed_hz_per_deg_s +0\.3\d+ +\[.*\] +0\.3230", done.stdout) and "report.html" in done.stdout
    made = {path.name for path in folder.rglob("*")}
    assert {"thresholds.csv", "tests.csv", "posthoc.csv", "model.json", "report.html", "clip_skipped.mp4"} <= made
    assert cli("demo", "--out", folder / "critfps-demo").status == 0


@pytest.mark.filterwarnings("ignore::critfps.ModelWarning")
def test_every_python_and_toml_example_runs(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_table_like_live_yt_hfr()
    for page in PAGES:
        for block in blocks(page.read_text("utf-8"), "python"):
            exec(block, {})
        for block in blocks(page.read_text("utf-8"), "toml"):
            (Scenario if page.stem == "link" else Study).model_validate(tomllib.loads(block))
    assert capsys.readouterr().out.startswith("45.9")


def write_table_like_live_yt_hfr():
    """Simulated ratings in that file's layout. Returns how many are of lossless video."""
    table = pd.concat([panel(crf, 20, share=0.7).assign(crf=str(crf)) for crf in (0, 40)])
    table["video"] = table["clip"] + "_crf_" + table.crf + "_" + table.frame_rate_hz.astype(str) + "fps"
    wide = (9 * table.pivot_table("rating", "video", "participant") - 8).fillna(-1)
    wide.rename_axis(index=None, columns=None).to_csv("subject_raw.csv")
    return (table.crf == "0").sum()


def test_the_example_of_ratings_runs(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    lossless, page = write_table_like_live_yt_hfr(), (ROOT / "docs" / "ratings.md").read_text("utf-8")
    exec(blocks(page, "python")[0], {})
    assert f"{lossless} ratings of 3 sets by 20" in cli(*shlex.split(blocks(page, "sh")[0])[1:]).stdout


def test_links_lead_somewhere():
    for page in PAGES:
        for target, anchor in re.findall(r"\]\((?!http)([^)#]+)#?([^)]*)\)", page.read_text("utf-8")):
            assert (page.parent / target).exists(), (page.name, target)
            if anchor:
                headings = re.findall(r"^#+ (.*)", (page.parent / target).read_text("utf-8"), re.M)
                assert anchor in [re.sub(r"[^\w-]", "", heading.lower().replace(" ", "-")) for heading in headings]


RECIPES = dict(
    zip(("line", "film", "jitter"), blocks((ROOT / "docs" / "recipes.md").read_text("utf-8"), "toml"), strict=True)
)


@pytest.mark.parametrize("name", RECIPES)
def test_each_recipe_is_simulated_and_its_thresholds_are_found(cli, tmp_path, name):
    (study := tmp_path / "recipe.toml").write_text(RECIPES[name], "utf-8")
    simulated = cli("simulate", study, "--participants", 4, "--out", tmp_path / "data")
    assert simulated.status == 0 and "Warning" not in simulated.stderr
    assert cli("analyze", tmp_path / "data", "--out", tmp_path).status == 0
    truths = {}
    for path in tmp_path.glob("data/records/*.jsonl"):
        record = read_record(path)
        (true,) = (values for key, values in record.sittings[0].items() if key.startswith("simulated_thresholds"))
        truths |= {(record.header.participant, label): value for label, value in true.items()}
    found = (
        pd.read_csv(tmp_path / "thresholds.csv", index_col=["participant", "set"]).filter(regex="^threshold_").squeeze()
    )
    assert found.count() == 12 and (found / pd.Series(truths).rename_axis(found.index.names)).mean() == pytest.approx(
        1, abs=0.15
    )
    assert (tmp_path / "model.json").exists() == (name != "jitter")
