"""--people and --covariate."""

import numpy as np
import pandas as pd
import pytest

import critfps
from analysis.reading.options import ReadOptions
from tests.analysis.awkward_people import measured
from tests.analysis.tables import analysed, read_table, with_signs

pytestmark = pytest.mark.usefixtures("no_report")


@pytest.fixture
def study():
    """The thresholds, which fall by 0.2 Hz a year, and the table of the people."""
    table = measured(0, 15, lost_share=0).drop(columns=["session", "condition"])
    people = table.groupby("participant", as_index=False).age.first().assign(sex=[*"fm" * 7, "f"], site=[*"abc"] * 5)
    return table.assign(threshold_hz=(table.threshold_hz - 0.2 * table.pop("age")).round(2)), people


def analyze(cli, folder, table, people, *options, **saving):
    table.to_csv(folder / "data.csv", index=False)
    people.to_csv(folder / "people.csv", index=False, **saving)
    return cli("analyze", folder / "data.csv", "--people", folder / "people.csv", "--out", folder / "out", *options)


def test_covariates_and_a_group_from_the_table_of_people_give_an_ancova(cli, tmp_path, study):
    from statsmodels.formula.api import ols
    from statsmodels.stats.anova import anova_lm

    table, people = study
    options = ["--column", "group=sex", "--covariate", "age", "--covariate", "site"]
    outcome = analyze(cli, tmp_path, table, people.assign(age=people.age + 0.5)[::-1], *options, sep=";", decimal=",")
    fit = ols(
        "threshold_hz ~ sex + age + site",
        people.join(table.groupby("participant").threshold_hz.mean(), on="participant"),
    ).fit()
    tests = pd.read_csv(tmp_path / "out" / "tests.csv").set_index("effect")
    assert tests.p[["group", "age", "site"]].tolist() == pytest.approx(
        anova_lm(fit, typ=2).loc[["sex", "age", "site"], "PR(>F)"].tolist(), rel=0.01
    )
    assert tests.loc["age", ["estimate_low", "estimate_high"]].tolist() == pytest.approx(
        fit.conf_int().loc["age"].tolist(), rel=0.01
    )
    assert "Effect of age: F(1, 10)" in outcome.stdout and "not used" not in outcome.stderr
    assert len(pd.read_csv(tmp_path / "out" / "posthoc.csv").query("effect == 'site'")) == 3
    assert "people.csv" in str(critfps.load_model(tmp_path / "out" / "model.json").provenance["inputs"])


def test_a_covariate_may_stand_in_the_data_on_one_row_and_works_with_bounds(tmp_path, study):
    table, people = study
    ages = table.participant.map(people.set_index("participant").age).mask(
        table.participant.duplicated() | (table.participant == "P0003")
    )
    results = analysed(tmp_path, with_signs(table, 46).assign(age=ages), ReadOptions(covariates=["age"]))
    test = next(each for each, _ in results.tests if each.effect == "age")
    low, high = test.estimates[0].interval
    assert low < -0.2 < high and (test.participants, test.dropped, results.model.participants) == (14, ["P0003"], 15)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda people: people.replace("P0004", "p4"), "has no row for 'P0004'"),
        (lambda people: people.replace("P0004", "P0005"), "line 7: participant P0005 has a row already"),
        (lambda people: people.rename(columns={"participant": "who"}), "no column called participant"),
        (lambda people: people.rename(columns={"age": "years"}), "--covariate names 'age'"),
        (lambda people: people.assign(age=[">60", *people.age[1:]]), "people.csv: age is '>60' for participant P0000"),
        (lambda people: people.assign(age=[f"{50 * age:,}" for age in people.age]), "thousands or decimals"),
        (lambda people: people.assign(age=["1.5", "2,5", *people.age[2:]]), "thousands or decimals"),
        (lambda people: people.assign(age=[f"{n}%" for n in range(15)]), "write them as plain numbers"),
        (lambda people: people.assign(age=["Old", *["old", "young"] * 7]), "--recode age:Old=old"),
        (lambda people: people.assign(speed_deg_s=5), "people.csv says '5'"),
    ],
)
def test_a_doubtful_table_of_people_is_refused(cli, tmp_path, study, change, words):
    outcome = analyze(cli, tmp_path, study[0], change(study[1]), "--covariate", "age")
    assert outcome.status == 2 and words in outcome.stderr


def test_a_covariate_that_varies_within_a_person_is_refused(tmp_path, study):
    with pytest.raises(critfps.InputError, match="one value for each person"):
        read_table(tmp_path, study[0].assign(age=np.arange(135)), covariates=["age"])


@pytest.mark.parametrize(
    ("ages", "words"), [(30, "two or more different values"), ([1, 0] * 7 + [1], "cannot tell it apart")]
)
def test_a_covariate_that_cannot_be_tested_is_listed_and_the_group_keeps_its_test(cli, tmp_path, study, ages, words):
    said = analyze(
        cli, tmp_path, study[0], study[1].assign(age=ages), "--covariate", "age", "--column", "group=sex"
    ).stdout
    assert "Effect of age: not testable" in said and words in said and "Effect of group: F(1, 13)" in said


@pytest.mark.slow
def test_our_own_datasets_take_a_table_of_people_from_python(cli, tmp_path):
    assert cli("simulate", "--participants", 4, "--awkward", "--sessions", 2, "--out", tmp_path / "data").status == 0
    people = pd.DataFrame(
        {"Subject": [f"SIM00{n}" for n in range(1, 6)], "sex": list("ffmmm"), "age": [20, 31, 45, 52, 60]}
    )
    with pytest.warns(UserWarning) as said:
        results = critfps.analyze(tmp_path / "data", people=people, column={"group": "sex"}, covariate="age")
    assert {"age", "group"} <= set(results.tests.effect) and results.coefficients.group.tolist() == list("ffmm")
    assert len(results.reliability) == 10 and any("but no data: SIM005" in str(each.message) for each in said)


def test_a_covariate_with_one_value_costs_no_people(cli, tmp_path, study):
    people = study[1].assign(glasses=["yes"] * 3 + [""] * 12)
    options = ["--covariate", "age", "--covariate", "glasses", "--column", "group=sex"]
    said = analyze(cli, tmp_path, study[0], people, *options).stdout
    assert "glasses: not testable" in said and "age: F(1, 12)" in said and "group: F(1, 12)" in said


def test_doubtful_values_get_a_warning_and_none_is_a_label(cli, tmp_path, study):
    people = study[1].assign(age=[-999, *study[1].age[1:]], glasses=["none", "lenses", "glasses"] * 5)
    people.loc[:1, "sex"] = "n/a"
    options = ["--covariate", "age", "--covariate", "glasses", "--column", "group=sex"]
    outcome = analyze(cli, tmp_path, study[0], people, *options)
    assert "--recode age:-999=." in outcome.stderr and "'n/a' was taken for a group" in outcome.stderr
    assert "Effect of glasses: F(2, 9)" in outcome.stdout


@pytest.mark.parametrize(("options", "effect"), [("--covariate sex", "sex"), ("--column group=sex", "group")])
def test_one_persons_rare_label_does_not_cost_the_test(cli, tmp_path, study, options, effect):
    people = study[1].assign(sex=["other", *study[1].sex[1:]])
    outcome = analyze(cli, tmp_path, study[0], people, "--covariate", "age", *options.split())
    assert f"Effect of {effect}: F(1, 11)" in outcome.stdout and "covariate: P0000" in outcome.stderr


def test_honest_covariates_get_no_question_and_seldom_a_warning(tmp_path):
    def notes_on(table, **columns):
        inputs = read_table(tmp_path, table.assign(**columns), covariates=list(columns))
        return [note.kind.name for note in inputs.notes]

    doubts = []
    for seed in range(30):
        table = measured(seed, 12, cells=[(6, 5)], lost_share=0).drop(columns=["session", "condition"])
        ages, draw = table.pop("age"), np.random.default_rng(seed)  # the ages are skewed, as a lab's are
        acuities = [f"{value:.3f}".replace(".", ",") for value in draw.normal(1, 0.15, 12)]
        doubts += notes_on(table, age=ages, acuity=acuities, eyes=["none", "glasses", "lenses"] * 4)
    assert set(doubts) <= {"FAR_COVARIATE"} and len(doubts) <= 4
    assert notes_on(table, site=[1, 2, 3] * 4) == ["NUMBERS_OR_CODES"]
    assert notes_on(table, age=[99, 99, *range(19, 29)]) == ["FAR_COVARIATE"]
