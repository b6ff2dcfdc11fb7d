from pathlib import Path
from typing import Annotated

from critfps_cli.analyze import analyze_and_print
from critfps_cli.console import progress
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
    from experiment.simulation.sessions import draw_observers, remove_simulated_sessions, simulate_dataset
    from experiment.study.settings import Study

    dataset, results, video = out / "simulated_dataset", out / "simulated_results", out / "generated_video"
    study = Study()
    observers = draw_observers(Population(study=study), DEFAULT_PARTICIPANTS)
    remove_simulated_sessions(dataset)
    with progress("Simulating") as advance:
        simulate_dataset(study, observers, dataset, advance)
    print("Simulated observers, scattered about the published model, have sat the thesis's study.")
    analyze_and_print([dataset], results, ReadOptions(), AnalysisOptions())

    print("\nThe fitted model now skips the frames of a generated clip.\n")
    write_sample_clip(video / "clip.mp4")
    skip_sample_clip(video / "clip.mp4", model=results / "model.json", folder=video)
    print(f"\nOpen {results / 'report.html'} in a browser.")
