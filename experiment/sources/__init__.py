"""What can be shown. A new pattern is a `Source` with a line in `SOURCES`, and its keys in `settings`."""

from experiment.sources.bar import BarSource
from experiment.sources.grating import GratingSource
from experiment.sources.picture import PictureSource
from experiment.sources.source import Source

SOURCES: dict[str, type[Source]] = {"bar": BarSource, "grating": GratingSource, "image": PictureSource}
"""By the study file's `pattern`."""
