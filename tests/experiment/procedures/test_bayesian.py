import numpy as np
import pytest
from scipy.special import ndtr

from analysis.planning.observer_pool import measure
from experiment.procedures.bayesian import surface_of
from experiment.procedures.posterior import SurfacePosterior
from experiment.simulation.observers import Observer
from experiment.simulation.sessions import simulate_session
from tests.experiment.helpers import Participant, sit_once, study_of
from tests.experiment.strangers import stranger, tilted


def bayesian(display=(), blocks=(("A", "B", "C", "D"), ("E", "F", "G", "H", "I")), **procedure):
    return study_of(
        blocks=[list(b) for b in blocks], display=dict(display), procedure={"method": "bayesian", **procedure}
    )


def observers(study, count, extra_hz=lambda speed: 0):
    return (stranger(number, study, lambda v, t, *_: tilted(v, t) + extra_hz(v)) for number in range(count))


def rms_and_coverage(study, people):
    pool = [measure(study, {0: observer})[0] for observer in people]
    inside = [(each.interval[0] < each.truths) & (each.truths < each.interval[1]) for each in pool]
    return np.sqrt(np.mean([(each.estimated - each.truths) ** 2 for each in pool])), np.mean(inside)


@pytest.fixture(scope="module")
def small_problem():
    """A posterior over two sets, and the same by weighting draws from the prior with the exact likelihood."""
    surface, draw = surface_of(bayesian(blocks=["AG"])), np.random.default_rng(1)
    which = np.arange(40) % 2
    true_hz = np.array([54, 42])[which]
    rates_hz = draw.normal(true_hz, 4)
    jerky = (draw.random(40) < ndtr((true_hz - rates_hz) / 3)).astype(float)
    posterior = SurfacePosterior(surface)
    posterior.add(surface.set_features[which], rates_hz, jerky)
    posterior.settle()
    weights, spreads_hz, _, sds_hz = surface.prior()
    component = draw.choice(len(weights), 400_000, p=weights)
    thresholds_hz = 50 + (draw.normal(size=sds_hz[component].shape) * sds_hz[component]) @ surface.set_features.T

    def p_jerky(set_index, rate_hz):
        return 0.02 + 0.96 * ndtr((thresholds_hz[:, set_index] - rate_hz) / spreads_hz[component])

    likelihood = np.prod([abs(1 - y - p_jerky(s, r)) for s, r, y in zip(which, rates_hz, jerky, strict=True)], axis=0)
    return surface, posterior, thresholds_hz, likelihood / likelihood.sum(), p_jerky


def test_the_posterior_matches_brute_force(small_problem):
    surface, posterior, thresholds_hz, weights, _ = small_problem
    mean_hz, sd_hz = posterior.mean_and_sd_hz(surface.set_features)
    assert mean_hz == pytest.approx(weights @ thresholds_hz, abs=0.25)
    assert sd_hz == pytest.approx(np.sqrt(weights @ (thresholds_hz - weights @ thresholds_hz) ** 2), rel=0.15)


def test_expected_gains_match_brute_force(small_problem):
    surface, posterior, thresholds_hz, weights, p_jerky = small_problem
    rate_hz = float(weights @ thresholds_hz[:, 0])

    def variance(given):
        return np.trace(np.cov(thresholds_hz.T, aweights=given, ddof=0))

    p = p_jerky(0, rate_hz)
    expected = variance(weights) - sum(weights @ q * variance(weights * q) for q in (p, 1 - p))
    gains = posterior.expected_gains(surface.set_features, np.array([rate_hz, rate_hz + 20]), surface.set_features)
    assert gains[0, 0] == pytest.approx(expected, rel=0.25) and gains[0, 1] < gains[0, 0] / 20


def test_the_prior_knows_no_slope():
    surface = surface_of(bayesian())
    mean_hz, sd_hz = SurfacePosterior(surface).mean_and_sd_hz(surface.set_features)
    assert mean_hz == pytest.approx(50) and sd_hz.min() > 20


@pytest.mark.slow
def test_half_the_trials_are_as_accurate_as_the_staircase_with_honest_intervals():
    study = bayesian()
    rms_hz, coverage = rms_and_coverage(study, observers(study, 40))
    assert rms_hz < rms_and_coverage(study_of(), observers(study, 40))[0]
    assert 0.9 <= coverage <= 0.98


@pytest.mark.parametrize("extra_hz", [lambda v: 20, lambda v: -20, lambda v: 8 - 0.02 * (v - 27) ** 2])
def test_it_converges_far_from_the_published_model_and_on_a_curve(extra_hz):
    study = bayesian()
    assert rms_and_coverage(study, observers(study, 8, extra_hz))[0] < 1.4


@pytest.mark.parametrize("refresh_hz", [120, 144])
def test_on_a_fixed_display_it_holds_the_rate_and_varies_speed(refresh_hz):
    study = bayesian({"refresh": "fixed", "max_hz": refresh_hz})
    trials = [each.trial for each in simulate_session(study, next(observers(study, 1))).answered]
    assert all(refresh_hz / trial.level == pytest.approx(round(refresh_hz / trial.level)) for trial in trials)
    assert len({trial.test.speed_deg_s for trial in trials}) > 10
    assert rms_and_coverage(study, observers(study, 8))[0] < 1.8


def test_early_wrong_keys_are_revised_away(tmp_path):
    study = bayesian(practice_trials=0, catch_fraction=0)
    _, record = sit_once(tmp_path, study, Participant(dict.fromkeys((1, 2, 4), "wrong")), source="simulated")
    assert np.mean([each.trial.level for each in record.trials[-40:]]) == pytest.approx(45, abs=1)


def test_it_stops_at_its_budget_or_its_target_and_is_not_predictable():
    def test_trials(study, name="a"):
        answered = simulate_session(study, Observer(name, lambda *_: 45, lambda *_: 3)).answered
        return [each.trial for each in answered if each.trial.kind == "test"]

    assert len(test_trials(bayesian(trials_per_set=5))) == 45
    assert 36 <= len(test_trials(bayesian(target_sd_hz=1.6))) < 100
    assert len({test_trials(bayesian(trials_per_set=1), name)[0] for name in "abcdefgh"}) > 4


def test_a_threshold_beyond_the_bounds_is_no_threshold():
    study, blind = bayesian(trials_per_set=6), Observer("x", lambda *_: 130, lambda *_: 3)
    assert np.isnan(measure(study, {0: blind})[0].estimated).all()
    assert set(simulate_session(study, blind).procedure.failures(has_ended=True)) == set("ABCDEFGHI")


def test_it_resumes_by_replay(tmp_path):
    study = bayesian({"refresh": "fixed"}, trials_per_set=4)
    with pytest.raises(KeyboardInterrupt):
        sit_once(tmp_path / "cut", study, Participant({20: KeyboardInterrupt()}))
    assert sit_once(tmp_path / "cut", study)[1].trials == sit_once(tmp_path / "whole", study)[1].trials


@pytest.mark.slow
def test_status_does_work_in_proportion_to_the_trials(cli, tmp_path, monkeypatch):
    """It makes a bounded number of passes over the answers, and not one pass for each answer."""
    sit_once(tmp_path, bayesian(trials_per_set=45), Participant(threshold_hz=200))
    real_sweep, refitted = SurfacePosterior._sweep, []
    monkeypatch.setattr(
        SurfacePosterior, "_sweep", lambda self, steps: (refitted.append(len(self._signs)), real_sweep(self, steps))
    )
    assert cli("status", tmp_path).stdout.count("has no threshold") == 9
    assert set(refitted) == {405} and len(refitted) <= 301


def test_status_names_the_lost_sets_of_a_session_that_ended_early(cli, tmp_path):
    _, record = sit_once(tmp_path, bayesian(target_sd_hz=40), Participant(threshold_hz=200))
    assert len(record.trials) < 60 and cli("status", tmp_path).stdout.count("has no threshold") == 9
