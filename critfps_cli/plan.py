import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from critfps import InputError
from critfps.common.outputs import writing
from critfps_cli.console import print_table, progress, show, warn
from critfps_cli.options import OptionalStudyPath, RatingLoss, Seed, beside, load_model_aloud, option, within
from critfps_cli.studies import load_with_clips

if TYPE_CHECKING:
    from analysis.planning.power import MethodPlan
    from experiment.simulation.population import Population
    from experiment.study.settings import Study

_DEFAULT_SAMPLE_SIZES = (4, 6, 8, 10, 14, 20)
# The thesis's two authors: 20 ms more exposure took off 6 Hz at 72.5 deg/s, and 0.84 Hz at 6 deg/s.
_THESIS_INTERACTION_HZ_PER_DEG = -3.9
_CONDITION_EFFECT_HZ = 3.0
_SCATTER_HZ = 1.0


def plan(
    study_path: OptionalStudyPath = None,
    out: Annotated[Path | None, option("DIR", "Default: STUDY_plan, beside the study file.")] = None,
    participants: Annotated[
        list[int] | None, option("N", "A number of participants. Repeatable.", within(2, 200))
    ] = None,
    model: Annotated[
        str | None, option("MODEL", "The plane to assume. Default: thesis, or published JNDs in a comparison.")
    ] = None,
    interaction_hz_per_deg: Annotated[
        float | None,
        option("X", "The coefficient of speed times exposure. Default: -3.9 with a plane.", within(-100, 100)),
    ] = None,
    scatter_hz: Annotated[
        float | None, option("SD", "How far a person's sets stray from the plane. Default: 1.", within(0, 50))
    ] = None,
    spread_hz: Annotated[
        float | None,
        option("SD", "How noisy answers are. Default: 3, or a gentle curve in a comparison.", within(0, 50)),
    ] = None,
    pool: Annotated[int, option("N", "Observers per method.", within(10, 100_000))] = 200,
    studies: Annotated[int, option("N", "Studies per size.", within(10, 100_000))] = 200,
    seed: Seed = None,
    condition_effect_hz: Annotated[
        float | None,
        option("F", "From the first condition to the last. Default: by their luminances, or 3.", within(-500, 500)),
    ] = None,
    scatter_ms: Annotated[float | None, option("SD", "--scatter-hz for jitter. Default: 0.25.", within(0, 50))] = None,
    spread_ms: Annotated[float | None, option("SD", "--spread-hz for jitter. Default: 0.75.", within(0, 50))] = None,
    condition_effect_ms: Annotated[
        float | None, option("T", "--condition-effect-hz for jitter. Default: 0.75.", within(-500, 500))
    ] = None,
    rating_loss: RatingLoss = None,
) -> None:
    """Predict a study's duration, accuracy and power for each method."""
    from analysis.planning.outputs import plans_csv, plot_plans
    from analysis.planning.power import make_plans, usable_methods
    from experiment.checks.cautions import pattern_cautions
    from experiment.checks.visibility import require_visible
    from experiment.simulation.comparison_cautions import comparison_cautions
    from experiment.simulation.observers import assumed_pace
    from experiment.simulation.population import Population, luminance_decades
    from experiment.variables import variable_of

    study, assumed = load_with_clips(study_path, with_pictures=False), load_model_aloud(model) if model else None
    study = study if seed is None else study.model_copy(update={"seed": seed})
    variable = variable_of(study)
    by_unit = {
        "Hz": (scatter_hz, spread_hz, condition_effect_hz, interaction_hz_per_deg),
        "ms": (scatter_ms, spread_ms, condition_effect_ms, None),
    }
    scatter, spread, condition_effect, interaction_per_deg = by_unit.pop(variable.unit)
    for other_unit, given in by_unit.items():
        if any(each is not None for each in given):
            raise InputError(
                f"This study moves the {variable.label}, in {variable.unit}. Leave out the options in {other_unit}."
            )
    if study.response.is_rating and spread is not None:
        raise InputError(f"--spread-{variable.unit.lower()} does not apply to ratings. Leave it out.")
    if rating_loss and not study.response.is_rating:
        raise InputError('--rating-loss needs a study with task = "rating". Leave it out.')
    if interaction_per_deg is None:
        has_plane = study.procedure.moves_rate and (assumed or not study.response.needs_reference)
        has_plane = has_plane and not study.shows_clips
        interaction_per_deg = _THESIS_INTERACTION_HZ_PER_DEG if has_plane else 0
    if condition_effect is None and not (study.procedure.moves_rate and any(luminance_decades(study))):
        condition_effect = _CONDITION_EFFECT_HZ * variable.scale
    population = Population(
        study=study,
        model=assumed,
        spread=spread,
        set_scatter=_SCATTER_HZ * variable.scale if scatter is None else scatter,
        interaction_per_deg=interaction_per_deg,
        condition_effect=condition_effect,
    )
    assumptions = population.assumptions()  # it refuses a model that does not suit the variable
    if assumed and assumed.task != study.response.model_task:
        warn(
            f"The study's task is {study.procedure.task}, but the assumed model is for the task {assumed.task}, whose "
            "thresholds differ. For a realistic plan, give a pilot's model with --model, or leave that option out."
        )
    variants, refusals = usable_methods(study)
    require_visible(study)
    for caution in pattern_cautions(study):
        warn(caution)
    folder = out or beside(study_path or Path("thesis"), "plan")
    sizes = sorted(set(participants or _DEFAULT_SAMPLE_SIZES))
    if study.response.is_rating:
        _plan_ratings(population, rating_loss, folder, sizes=sizes, observers=pool, draws=studies)
        return
    if study.shows_clips:
        _plan_clips(variants, population, folder, sizes=sizes, observers=pool, draws=studies)
        return
    for method, refusal in refusals.items():
        warn(f"The {method} method is left out. {refusal}")
    for caution in comparison_cautions(next((each for each in variants if each == study), variants[0])):
        warn(caution)
    table, plot, unit = folder / "plan.csv", folder / "plan.png", variable.unit
    with writing(table, plot) as outputs, progress("Simulating") as advance:
        plans = make_plans(variants, population, sizes=sizes, observers=pool, draws=studies, advance=advance)
        outputs.write_text(table, plans_csv(plans, unit))
        outputs.save_figure(plot, plot_plans(plans, unit))

    show(f"Simulated {studies} studies of each size, drawn from {pool} observers per method.")
    show(variable.describe_levels(study))
    show(*assumptions, f"{assumed_pace(study)}\n")
    _print_costs(plans, unit)
    show(f"\nRMS error of the coefficients, and the power (within {1 / studies**0.5:.0%}) for hypotheses 1 to 4:")
    _print_errors_and_power(plans, unit)
    if len(study.conditions) > 1:
        first, *_, last = population.condition_shifts().values()
        show(f"\nPower to find a difference of {last - first:.3g} {unit} between the first and the last condition:")
        powers = [[p.method, *(f"{each.condition_power:.0%}" for each in p.by_sample_size)] for p in plans]
        print_table(["participants", *map(str, sizes)], powers)
    show(f"\nTable and plot: {table}, {plot}")


def _plan_clips(
    variants: "list[Study]", population: "Population", folder: Path, *, sizes: list[int], observers: int, draws: int
) -> None:
    from analysis.clips.offsets import USUAL_SHARE
    from analysis.planning.clip_power import plan_clips
    from analysis.planning.outputs import clip_plans_csv, plot_clip_plans
    from experiment.simulation.observers import assumed_pace
    from experiment.variables import variable_of

    study, table, plot = population.study, folder / "plan.csv", folder / "plan.png"
    with writing(table, plot) as outputs, progress("Simulating") as advance:
        plans = list(plan_clips(variants, population, sizes=sizes, observers=observers, draws=draws, advance=advance))
        outputs.write_text(table, clip_plans_csv(plans))
        outputs.save_figure(plot, plot_clip_plans(plans))
    show(f"Simulated {draws} studies of each size, drawn from {observers} observers per method.")
    show(variable_of(study).describe_levels(study), *population.assumptions(), f"{assumed_pace(study)}\n")
    columns = {
        "participants": ("participants", "d"),
        "test trials": ("test_trials", ".0f"),
        "minutes": ("minutes_per_participant", ".0f"),
        "error of a person (Hz)": ("threshold_rms_hz", ".2f"),
        "no threshold": ("no_threshold_share", ".0%"),
        "error of the mean (Hz)": ("mean_rms_hz", ".2f"),
    }
    if not study.procedure.moves_rate:
        columns[f"satisfied by the {USUAL_SHARE:.0%} offset"] = "satisfied_share", ".0%"
        columns["no such offset"] = "no_offset_share", ".0%"
    cells = ([(getattr(plan, name), style) for name, style in columns.values()] for plan in plans)
    rows = (["-" if math.isnan(value) else format(value, style) for value, style in own] for own in cells)
    print_table(["method", *columns], [[plan.method, *row] for plan, row in zip(plans, rows, strict=True)])
    show(f"\nTable and plot: {table}, {plot}")


def _plan_ratings(
    population: "Population", loss: float | None, folder: Path, *, sizes: list[int], observers: int, draws: int
) -> None:
    from analysis.planning.outputs import plot_rating_plan, rating_plan_csv
    from analysis.planning.rating_power import EFFECTS, plan_ratings
    from analysis.ratings.rated_sets import checked_loss
    from experiment.simulation.observers import assumed_pace
    from experiment.variables import variable_of

    study, table, plot = population.study, folder / "plan.csv", folder / "plan.png"
    variable, loss = variable_of(study), checked_loss(loss, *study.procedure.scale)
    with writing(table, plot) as outputs, progress("Simulating") as advance:
        found = plan_ratings(population, loss, sizes=sizes, observers=observers, draws=draws, advance=advance)
        outputs.write_text(table, rating_plan_csv(found, variable.unit))
        outputs.save_figure(plot, plot_rating_plan(found, variable.unit))
    show(f"Simulated {draws} studies of each size, drawn from {found.pool} raters.", variable.describe_levels(study))
    show(*population.assumptions(), f"{assumed_pace(study)}\n")
    show(f"Each person gives {found.test_trials} ratings, in {found.minutes:.0f} minutes without breaks.")
    whose = ", on the worst clip" * study.shows_clips
    show(f"The error of the {variable.noun} that loses {loss:g} points, and the power for each effect{whose}:")
    rows = [
        [
            str(each.participants),
            "-" if math.isnan(each.threshold_rms) else f"{each.threshold_rms:.2f}",
            *("-" if math.isnan(share) else f"{share:.0%}" for share in (each.no_threshold_share, *each.power)),
        ]
        for each in found.by_sample_size
    ]
    print_table(["participants", f"error ({variable.unit} RMS)", "only a bound", *EFFECTS], rows)
    show(f"\nTable and plot: {table}, {plot}")


def _print_costs(plans: "list[MethodPlan]", unit: str) -> None:
    print_table(
        ["method", "test trials", "minutes, without breaks", f"threshold error ({unit} RMS)", "no threshold"],
        [
            [
                p.method,
                f"{p.test_trials:.0f}",
                f"{p.minutes:.0f}",
                "-" if math.isnan(p.threshold_rms) else f"{p.threshold_rms:.2f}",
                f"{p.no_threshold_share:.1%}",
            ]
            for p in plans
        ],
    )


def _print_errors_and_power(plans: "list[MethodPlan]", unit: str) -> None:
    print_table(
        ["method", "participants", f"intercept ({unit})", f"speed ({unit} per deg/s)", f"exposure ({unit}/s)", *"1234"],
        [
            [
                *(p.method, str(each.participants)),
                *("-" if math.isnan(error) else f"{error:#.3g}" for error in each.coefficient_rms.values()),
                *("-" if math.isnan(power) else f"{power:.0%}" for power in each.power),
            ]
            for p in plans
            for each in p.by_sample_size
        ],
    )
