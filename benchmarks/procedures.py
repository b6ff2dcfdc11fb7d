"""The accuracy of each procedure on awkward simulated observers, beside independent QUEST+ runs.

Run from the project's root: python -m benchmarks.procedures
"""

import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
import questplus
from threadpoolctl import threadpool_limits

from analysis.planning.observer_pool import MeasuredObserver, counted_trials_of, measure
from analysis.planning.power import observations_of
from analysis.stats.surfaces import fit_surface
from analysis.thresholds.estimators import SessionTrials, ThresholdOptions, estimate_sessions
from critfps_cli.console import print_table
from experiment.frame_plans import EvenFrames
from experiment.procedures.schedule import Schedule, build_trial
from experiment.sets import THESIS_FULL_BLOCKS
from experiment.simulation.observers import SimulatedPresenter
from experiment.simulation.sessions import simulate_session
from experiment.study.settings import Study
from experiment.trials import Proposal
from tests.experiment.helpers import study_of
from tests.experiment.strangers import awkward_stranger, tilted

OBSERVERS = 400
SURFACES = {
    "": tilted,
    "20 Hz higher": lambda v, t: tilted(v, t) + 20,
    "20 Hz lower": lambda v, t: tilted(v, t) - 20,
    "curved by 9 Hz": lambda v, t: tilted(v, t) + 8 - 0.02 * (v - 27) ** 2,
}


def bayesian(trials_per_set: int = 15, **settings: object) -> Study:
    return study_of(procedure={"method": "bayesian", "trials_per_set": trials_per_set}, **settings)


def by_default_estimator(study: Study, surface: str, number: int) -> MeasuredObserver:
    return measure(study, {0: awkward_stranger(number, study, SURFACES[surface])})[0]


def staircase_by_fit(number: int) -> MeasuredObserver:
    study = Study()
    observer = awkward_stranger(number, study)
    trials = counted_trials_of(simulate_session(study, observer))
    (fits,) = estimate_sessions([SessionTrials(trials, study)], ThresholdOptions(estimator="psychometric"))
    true_hz = np.array([observer.threshold(*fit.cell) for fit in fits])
    estimated_hz, *interval_hz = np.array([(fit.threshold, fit.low, fit.high) for fit in fits]).T
    return MeasuredObserver(true_hz, estimated_hz, estimated_hz, np.array(interval_hz), len(trials), 0)


def quest_plus(number: int) -> MeasuredObserver:
    """One run of 15 trials for each set, told the usual lapse rate and range of spreads."""
    study = Study()
    observer = awkward_stranger(number, study)
    presenter, true_hz, estimated_hz = SimulatedPresenter(observer, study, f"quest {number}"), [], []
    thresholds_hz = np.arange(10, 90.1, 1)
    for used in study.used_sets:
        run = questplus.QuestPlus(
            stim_domain={"intensity": np.arange(10, 91, 2)},
            param_domain={"mean": thresholds_hz, "sd": [2, 3, 4], "lower_asymptote": [0.02], "lapse_rate": [0.02]},
            outcome_domain={"response": ["smooth", "jerky"]},
            func="norm_cdf",
            stim_scale="linear",
        )
        for _ in range(15):
            stimulus = run.next_stim
            proposal = Proposal(block=1, stimulus_set=used, level=stimulus["intensity"])
            answer = presenter.show_trial(build_trial(study, proposal, EvenFrames(proposal.level)))
            run.update(stim=stimulus, outcome={"response": answer.response})
        true_hz.append(observer.threshold(used.speed_deg_s, used.exposure_ms))
        estimated_hz.append(run.param_estimate["mean"])
    return MeasuredObserver(
        np.array(true_hz), np.array(estimated_hz), np.array(estimated_hz), np.full((2, 9), np.nan), 135, 0
    )


def row(name: str, pool: list[MeasuredObserver]) -> list[str]:
    errors_hz = np.array([each.estimated - each.truths for each in pool])
    inside = np.array([(each.interval[0] < each.truths) & (each.truths < each.interval[1]) for each in pool])
    trials = np.mean([each.test_trials for each in pool])
    rms_hz, bias_hz = np.sqrt(np.nanmean(errors_hz**2)), np.nanmean(errors_hz)
    return [
        name,
        str(len(pool)),
        f"{trials:.0f}",
        f"{rms_hz:.3f}",
        f"{bias_hz:+.2f}",
        f"{inside.mean():.1%}" if inside.any() else "",
    ]


def plane_rms_hz(pool: list[MeasuredObserver], participants: int) -> float:
    """Between the plane through a study's estimates and the plane through its true thresholds, at the nine sets."""
    sets, squares = Study().used_sets, []
    for start in range(0, len(pool), participants):
        errors_hz = np.array([each.estimated - each.truths for each in pool[start : start + participants]])
        plane = fit_surface(observations_of(sets, errors_hz))
        squares += [plane.predict(used.speed_deg_s, used.exposure_ms / 1000) ** 2 for used in sets]
    return float(np.sqrt(np.mean(squares)))


def slowest_choice_ms(study: Study) -> float:
    schedule, seconds = Schedule(study, study.blocks, "replay"), []
    for answered in simulate_session(study, awkward_stranger(0, study)).answered:
        start_s = time.perf_counter()
        schedule.record(answered)
        schedule.next_trial()
        seconds.append(time.perf_counter() - start_s)
    return 1000 * max(seconds)


def main() -> None:
    fixed = {f"fixed {hz} Hz": bayesian(display={"refresh": "fixed", "max_hz": hz}) for hz in (120, 144)}
    full = bayesian(blocks=[list(block) for block in THESIS_FULL_BLOCKS])
    for name, study in {"staircase": Study(), "9 sets": bayesian(), "35 sets": full, **fixed}.items():
        print(f"Slowest choice of a trial, {name}: {slowest_choice_ms(study):.2f} ms")
    runs = {
        "staircase, reversals": (partial(by_default_estimator, Study(), ""), OBSERVERS),
        "staircase, psychometric fit": (staircase_by_fit, OBSERVERS),
        "constant": (partial(by_default_estimator, study_of(procedure={"method": "constant"}), ""), OBSERVERS),
        "independent QUEST+": (quest_plus, OBSERVERS // 2),
        **{
            f"bayesian, {n} a set": (partial(by_default_estimator, bayesian(n), ""), OBSERVERS)
            for n in (15, 13, 12, 11, 10)
        },
        **{
            f"bayesian, {name}": (partial(by_default_estimator, bayesian(), name), OBSERVERS // 2)
            for name in SURFACES
            if name
        },
        **{
            f"bayesian, {name}": (partial(by_default_estimator, study, ""), OBSERVERS // 2)
            for name, study in fixed.items()
        },
    }
    with ProcessPoolExecutor(initializer=threadpool_limits, initargs=(1,)) as workers:
        pools = {name: list(workers.map(run, range(count), chunksize=10)) for name, (run, count) in runs.items()}
    print("\nSimulated observers")
    print_table(
        ["procedure", "observers", "trials", "RMS (Hz)", "bias (Hz)", "95% intervals cover"],
        [row(name, pool) for name, pool in pools.items()],
    )
    for name in fixed:
        one_hz, ten_hz = (plane_rms_hz(pools[f"bayesian, {name}"], size) for size in (1, 10))
        print(f"Plane RMS, {name}: {one_hz:.2f} Hz for one observer, {ten_hz:.2f} Hz for ten")


if __name__ == "__main__":
    main()
