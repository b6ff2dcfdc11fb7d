"""How often the tests reject when there is no effect, and how often the intervals cover the truth.

Whole studies of ten awkward simulated observers, from trials to tests. No observer is used twice.
Run from the project's root: python -m benchmarks.error_rates
"""

from collections import defaultdict
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

from analysis.planning.observer_pool import measure
from analysis.planning.power import cube_of, judge_study, observations_of
from analysis.stats.surfaces import fit_surface
from analysis.stats.thesis_tests import thesis_anovas
from critfps_cli.console import print_table
from experiment.study.settings import Study
from tests.experiment.helpers import study_of
from tests.experiment.strangers import awkward_stranger

PARTICIPANTS = 10
FLAT = {"intercept": 46.0, "speed": 0.0, "exposure": 0.0}
SLOPED = {"intercept": 43.0, "speed": 0.27, "exposure": -200.0}
BAYESIAN = {"method": "bayesian"}
DESIGNS = {
    "staircase": (Study(), 500),
    "bayesian": (study_of(procedure=BAYESIAN), 200),
    "bayesian, fixed 144 Hz": (study_of(procedure=BAYESIAN, display={"refresh": "fixed"}), 200),
}


def one_study(study: Study, truth: dict[str, float], number: int) -> list[tuple[str, bool]]:
    def surface(speed_deg_s: float, exposure_ms: float) -> float:
        return truth["intercept"] + truth["speed"] * speed_deg_s + truth["exposure"] * exposure_ms / 1000

    pool = measure(study, {n: awkward_stranger(number * PARTICIPANTS + n, study, surface) for n in range(PARTICIPANTS)})
    estimated, unpooled = np.array([(each.estimated, each.unpooled) for each in pool]).swapaxes(0, 1)
    plane = fit_surface(observations_of(study.used_sets, estimated))
    verdicts = judge_study(study.used_sets, estimated, unpooled)
    if truth == SLOPED:
        return [("rejects: interaction, on a sloping plane", verdicts[2].evidence.result.corrected_p < 0.05)] + [
            (f"interval covers: {term}", (ends := plane.interval(term))[0] < truth[term] < ends[1]) for term in truth
        ]
    outcomes = thesis_anovas(cube_of(study.used_sets, unpooled))
    outcomes += [each.evidence for each in verdicts[:3] if each.evidence and each.evidence.test == "slope"]
    tests = [(outcome.title.split(" at ")[0], outcome.result) for outcome in outcomes if outcome.result]
    return [(f"rejects: {title}", result.p < 0.05) for title, result in tests] + [
        (f"rejects, corrected: {title}", result.p_gg < 0.05) for title, result in tests if "Two-way" in title
    ]


def main() -> None:
    rates: defaultdict[str, dict[str, list[bool]]] = defaultdict(lambda: defaultdict(list))
    with ProcessPoolExecutor(initializer=threadpool_limits, initargs=(1,)) as workers:
        for design, (study, studies) in DESIGNS.items():
            for truth in (FLAT, SLOPED):
                for events in workers.map(partial(one_study, study, truth), range(studies), chunksize=5):
                    for event, happened in events:
                        rates[event][design].append(happened)
    print_table(
        ["simulated studies", *(f"{design} ({studies})" for design, (_, studies) in DESIGNS.items())],
        [
            [event, *(f"{np.mean(own[d]):.1%}" if own[d] else "" for d in DESIGNS)]
            for event, own in sorted(rates.items())
        ],
    )


if __name__ == "__main__":
    main()
