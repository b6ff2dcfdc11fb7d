from pathlib import Path
from typing import Annotated

from critfps_cli.analyze import analyze_and_print
from critfps_cli.console import progress, show
from critfps_cli.options import option
from critfps_cli.simulate import DEFAULT_PARTICIPANTS
from critfps_cli.skip import skip_sample_clip


def demo(
    out: Annotated[Path, option("DIR", "Where everything goes.")] = Path("critfps-demo"),
) -> None:
    """Simulate a study, analyse it, and skip frames by its model."""
    from analysis.pipeline import AnalysisOptions
    from analysis.reading.options import ReadOptions
    from critfps.video.sample import write_sample_clip
    from experiment.simulation.population import Population
    from experiment.simulation.sessions import draw_observers, simulate_dataset
    from experiment.study.settings import Study

    dataset, results, video = out / "simulated_dataset", out / "simulated_results", out / "generated_video"
    study = Study()
    observers = draw_observers(Population(study=study), DEFAULT_PARTICIPANTS)
    with progress("Simulating") as advance:
        simulate_dataset(study, observers, dataset, advance, replaces_earlier=True)
    show("Simulated observers, scattered about the published model, have sat the thesis's study.")
    done = [dataset]
    try:
        analyze_and_print([dataset], results, ReadOptions(), AnalysisOptions())
        done.append(results)
        show("\nThe fitted model now skips the frames of a generated clip.\n")
        write_sample_clip(clip := video / "clip.mp4")
        done.append(clip)
        skip_sample_clip(clip, model=results / "model.json", folder=video)
    except OSError as error:
        error.add_note(f"These were written anew before that: {', '.join(map(str, done))}.")
        raise
    show(f"\nOpen {results / 'report.html'} in a browser.")
