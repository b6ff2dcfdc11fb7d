"""The benchmarks take too long for CI. One study of each shows that the manual's figures can still be measured."""

import importlib
from pathlib import Path

import numpy as np
import pytest

from benchmarks import choices, clips, conditions, error_rates, mixed_model, procedures, ratings, recovery
from experiment.study.settings import Study

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::UserWarning")]

ONE_STUDY = {
    "choices": lambda: choices.simulated(("staircase", "awkward", 144, "variable", "AG"), 0).true_hz,
    "conditions": lambda: conditions.p_with_no_effect(0),
    "error_rates": lambda: [happened for _, happened in error_rates.one_study(Study(), error_rates.FLAT, 0)],
    "mixed_model": lambda: [*mixed_model.from_table(50, 0), *mixed_model.null_effects(50, 0).values()],
    "procedures": lambda: procedures.staircase_by_fit(0).estimated,
    "ratings": lambda: [
        *ratings.recovered(dict.fromkeys("ADG", 50), ratings.preset_panel(0)),
        *ratings.null_p_values({}, 0).values(),
    ],
    "recovery": lambda: recovery.one_study(Study.model_validate(recovery.ANGLES), 0),
}


@pytest.mark.parametrize("name", ONE_STUDY)
def test_one_simulated_study_gives_numbers(name):
    values = np.asarray(ONE_STUDY[name](), float)
    assert values.size and np.isfinite(values).all()


def test_the_advice_on_one_clip_gives_shares(tmp_path):
    rows = list(clips.advice_table(tmp_path, {"one": (240, (5, 60))}, studies=5, pool=30))
    assert len(rows) == 6 and all(30 < float(row[5].removesuffix("%")) <= 100 for row in rows)


@pytest.mark.parametrize("path", sorted(Path(choices.__file__).parent.glob("*.py")), ids=lambda path: path.stem)
def test_each_benchmark_can_be_imported(path):
    assert importlib.import_module(f"benchmarks.{path.stem}").__doc__
