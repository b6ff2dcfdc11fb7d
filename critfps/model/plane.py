"""The model: the critical frame rate as a plane over speed and exposure, with its checks and warnings."""

from __future__ import annotations

import json
import math
import os
import reprlib
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import asdict, astuple, dataclass, field, replace
from numbers import Integral, Real
from pathlib import Path
from statistics import NormalDist
from typing import TYPE_CHECKING, Any, Literal, get_args, overload

from critfps.common.errors import InputError
from critfps.common.outputs import write_text
from critfps.model.checks import covariance_matrix, finite, low_and_high, non_negative, positive, three_by_three
from critfps.model.tasks import TaskName, describe_step, frame_time_gap_ms, step_below_hz, threshold_is

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

FORMAT_VERSION = 4
COEFFICIENTS = ("intercept_hz", "exposure_hz_per_s", "speed_hz_per_deg_s")

DataSource = Literal["human", "pilot", "simulated", "published", "unknown"]
# The name of each optional term of a model, and of the argument that it needs.
LOG_TERMS = {"luminance": "luminance_cd_m2", "contrast": "contrast"}
CAVEATS = {
    "simulated": "This model was fitted to simulated observers. It says nothing about people.",
    "pilot": "This model was fitted to pilot data, whose display timing was not verified.",
    "unknown": "This model was fitted to data of unknown origin.",
}
# Rates within this ratio, such as 120, 144 and 165 Hz, count as the same reference.
_SAME_REFERENCE_RATIO = 1.3
# A value this close to the end of a term's measured range counts as measured, since people type rounded values.
_RANGE_SLACK = 0.01


class ModelWarning(UserWarning):
    """A rate is extrapolated, does not come from people, or is higher than the camera can deliver."""

    kind = ""
    """Warnings that share a kind differ only in their numbers, so one of them is enough. Most have none."""


@dataclass(frozen=True, kw_only=True)
class MeasuredRange:
    """The lowest and highest speed and exposure that a model was fitted to."""

    speed_deg_s: tuple[float, float]
    exposure_ms: tuple[float, float]

    def __post_init__(self) -> None:
        for name in ("speed_deg_s", "exposure_ms"):
            ends = low_and_high(f"measured_range.{name}", getattr(self, name))
            non_negative(f"measured_range.{name}", ends[0])
            object.__setattr__(self, name, ends)


@dataclass(frozen=True, kw_only=True)
class LogTerm:
    """Adds hz_per_decade * log10(value / reference) to the rate. The plane itself holds at `reference`."""

    hz_per_decade: float
    reference: float
    measured_range: tuple[float, float]
    interval_95: tuple[float, float] | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "hz_per_decade", finite("hz_per_decade", self.hz_per_decade))
        object.__setattr__(self, "reference", positive("reference", self.reference))
        object.__setattr__(self, "measured_range", low_and_high("measured_range", self.measured_range))
        if self.interval_95 is not None:
            object.__setattr__(self, "interval_95", low_and_high("interval_95", self.interval_95))


@dataclass(frozen=True, kw_only=True)
class Model:
    """critical_hz = intercept_hz + exposure_hz_per_s * exposure_s + speed_hz_per_deg_s * speed_deg_s"""

    intercept_hz: float
    exposure_hz_per_s: float
    speed_hz_per_deg_s: float
    source: DataSource
    measured_range: MeasuredRange
    participants: int | None = None
    between_viewer_sd_hz: float | None = None
    intervals_95: Mapping[str, tuple[float, float]] | None = field(default=None, hash=False)
    covariance: tuple[tuple[float, ...], ...] | None = None
    provenance: Mapping[str, Any] = field(default_factory=dict, hash=False)
    notes: tuple[str, ...] = ()
    task: TaskName = "jerky"
    luminance: LogTerm | None = None
    contrast: LogTerm | None = None
    reference_hz: float | None = None
    """The rate below which the model's rate lies by one noticeable step, or by `rating_loss`."""
    between_viewer_covariance: tuple[tuple[float, ...], ...] | None = None
    """Of people's own coefficients. With it, the SD between viewers depends on the speed and the exposure."""
    rating_loss: float | None = None
    """For ratings, the points that the model's rate loses against `reference_hz`."""
    rating_scale: tuple[float, float] | None = None

    def __post_init__(self) -> None:
        for name, value in _checked_fields(self).items():
            object.__setattr__(self, name, value)

    @overload
    def critical_rate_hz(
        self,
        *,
        speed_deg_s: float,
        exposure_ms: float,
        coverage: float | None = None,
        luminance_cd_m2: float | None = None,
        contrast: float | None = None,
    ) -> float: ...
    @overload
    def critical_rate_hz(
        self,
        *,
        speed_deg_s: ArrayLike,
        exposure_ms: ArrayLike,
        coverage: float | None = None,
        luminance_cd_m2: ArrayLike | None = None,
        contrast: ArrayLike | None = None,
    ) -> Any: ...
    def critical_rate_hz(
        self,
        *,
        speed_deg_s: Any,
        exposure_ms: Any,
        coverage: float | None = None,
        luminance_cd_m2: Any = None,
        contrast: Any = None,
    ) -> Any:
        """The median viewer's threshold, or the rate that is above the thresholds of the share `coverage`.

        Numbers give a number, lists a list, and NumPy arrays a broadcast array. The luminance and the contrast
        need a model that has such a term. Without them, the rate is for those at which the plane was measured.
        """
        sds = coverage_sds(self, coverage)

        def predict(speed: object, exposure: object, luminance: object, contrast: object) -> float:
            speed, exposure = non_negative("speed_deg_s", speed), non_negative("exposure_ms", exposure)
            rate_hz = plane_hz(self, speed, exposure, sds) + _log_terms_hz(self, luminance, contrast)
            if not 0 < rate_hz < math.inf:
                raise InputError(
                    f"The model gives no usable rate ({rate_hz:g} Hz) at {speed:g} deg/s and "
                    f"{exposure:g} ms. It was measured over {describe_range(self)}: check the units."
                )
            _warn_of_doubts(self, speed, exposure, rate_hz)
            return rate_hz

        return _elementwise(predict, speed_deg_s, exposure_ms, luminance_cd_m2, contrast)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write model.json, whole or not at all. Equal models give equal bytes."""
        write_text(Path(path), model_json(self))


def model_json(model: Model) -> str:
    fields = asdict(model)
    coefficients = {name: fields.pop(name) for name in COEFFICIENTS}
    return json.dumps({"format_version": FORMAT_VERSION, "coefficients": coefficients, **fields}, indent=2) + "\n"


def plane_hz(model: Model, speed_deg_s: float, exposure_ms: float, viewer_sds: float = 0) -> float:
    """The bare formula, without checks or warnings, for a viewer who lies so many SDs above the middle one."""
    exposure_hz = model.exposure_hz_per_s * exposure_ms / 1000
    margin_hz = viewer_sds and viewer_sds * viewer_sd_hz(model, speed_deg_s, exposure_ms)
    return model.intercept_hz + exposure_hz + model.speed_hz_per_deg_s * speed_deg_s + margin_hz


def viewer_sd_hz(model: Model, speed_deg_s: float, exposure_ms: float) -> float:
    """The SD of the threshold between viewers, or 0 if the model has none."""
    if (covariance := model.between_viewer_covariance) is None:
        return model.between_viewer_sd_hz or 0.0
    point = list(enumerate((1, exposure_ms / 1000, speed_deg_s)))
    return math.sqrt(max(sum(covariance[i][j] * x * y for i, x in point for j, y in point), 0))


def _log_terms_hz(model: Model, *values: object) -> float:
    """The sum of the log terms at these values, which are in the order of LOG_TERMS. None leaves a term out."""
    total_hz = 0.0
    for (name, argument), value in zip(LOG_TERMS.items(), values, strict=True):
        if value is None:
            continue
        term: LogTerm | None = getattr(model, name)
        if term is None:
            raise InputError(
                f"This model has no term for {name}, because that was not measured. Leave out {argument}, or fit a "
                f"model to a study whose conditions differ in {name}."
            )
        if (number := positive(argument, value)) > 1 and name == "contrast":
            raise InputError(f"contrast is Michelson's, and must be at most 1, not {number:g}.")
        low, high = term.measured_range
        if not (1 - _RANGE_SLACK) * low <= number <= (1 + _RANGE_SLACK) * high:
            _warn_once(
                model,
                name,
                f"The {name} {number:g} is outside the measured {low:.4g} to {high:.4g}, so the rate is extrapolated.",
            )
        total_hz += term.hz_per_decade * math.log10(number / term.reference)
    return total_hz


def viewed_at(model: Model, luminance_cd_m2: float | None, contrast: float | None) -> Model:
    """The model whose plane holds at this luminance and contrast."""
    if luminance_cd_m2 is None and contrast is None:
        return model
    intercept_hz = model.intercept_hz + _log_terms_hz(model, luminance_cd_m2, contrast)
    given = zip(LOG_TERMS, (luminance_cd_m2, contrast), strict=True)
    terms = {name: replace(getattr(model, name), reference=value) for name, value in given if value is not None}
    return replace(model, intercept_hz=intercept_hz, intervals_95=None, covariance=None, **terms)


def coverage_sds(model: Model, coverage: float | None) -> float:
    """How many SDs to add to the mean threshold, to satisfy a share of normally distributed viewers."""
    if coverage is None:
        return 0.0
    if not 0 < finite("coverage", coverage) < 1:
        raise InputError(f"coverage must be a share between 0 and 1, such as 0.95, not {coverage:g}.")
    if model.between_viewer_sd_hz is None and model.between_viewer_covariance is None:
        raise InputError(
            f"This model ({model.source} data) has no spread between viewers, so it cannot give a coverage. "
            "Fit a model to several participants' thresholds (ratings give none), or add a fixed offset: the thesis's "
            "most sensitive viewer needed 20 Hz more."
        )
    return NormalDist().inv_cdf(coverage)


def require_model(model: object) -> None:
    if not isinstance(model, Model):
        raise InputError("model must be a critfps.Model. Get one from critfps.load_model().")


def describe_range(model: Model) -> str:
    speeds, exposures = model.measured_range.speed_deg_s, model.measured_range.exposure_ms
    return f"{speeds[0]:g} to {speeds[1]:g} deg/s and {exposures[0]:g} to {exposures[1]:g} ms"


def rate_is(model: Model) -> str:
    """What the model's rate means, as words that complete "This is ..."."""
    return threshold_is(model.task, model.reference_hz, model.rating_loss, model.rating_scale)


def warn_of_other_reference(model: Model, full_hz: float) -> None:
    """Warn if the model's reference is far from `full_hz`, the rate that is shown if no frame is skipped."""
    if (reference_hz := model.reference_hz) is None:
        return
    if max(full_hz, reference_hz) > _SAME_REFERENCE_RATIO * min(full_hz, reference_hz):
        typical_hz = plane_hz(model, *(sum(ends) / 2 for ends in astuple(model.measured_range)))
        example = ""
        if 0 < typical_hz < reference_hz:
            other_hz = step_below_hz(full_hz, frame_time_gap_ms(typical_hz, reference_hz))
            example = f" Where it gives {typical_hz:.0f} Hz, the same step below {full_hz:.5g} Hz is {other_hz:.0f} Hz."
        _warn_once(
            model,
            f"reference {full_hz}",
            f"This model's rates are {describe_step(reference_hz, model.rating_loss)}, but the video's full rate is "
            f"{full_hz:.5g} Hz. So they are too {'low' if full_hz > reference_hz else 'high'} for it.{example}",
        )


def _warn_once(model: Model, doubt: str, message: str) -> None:
    """Once for each model object and kind of doubt: a video loop asks hundreds of times per second."""
    warned = vars(model).setdefault("_warned", set())  # not a field: no part of the model's value
    if doubt not in warned:
        warned.add(doubt)
        warnings.warn(message, ModelWarning, stacklevel=3)


def _warn_of_doubts(model: Model, speed_deg_s: float, exposure_ms: float, rate_hz: float) -> None:
    if model.source in CAVEATS:
        _warn_once(model, "source", CAVEATS[model.source])
    if model.reference_hz is not None and rate_hz >= model.reference_hz:
        _warn_once(
            model,
            "above reference",
            f"The rate of {rate_hz:.5g} Hz is not below the model's reference, {model.reference_hz:.5g} Hz, so the "
            "model does not hold here. Take it to mean that these viewers may notice any step below the reference.",
        )
    speeds, exposures = model.measured_range.speed_deg_s, model.measured_range.exposure_ms
    outside = []
    if not speeds[0] <= speed_deg_s <= speeds[1]:
        outside.append(f"{speed_deg_s:.4g} deg/s")
    if not exposures[0] <= exposure_ms <= exposures[1]:
        outside.append(f"{exposure_ms:.4g} ms")
    if outside:
        place = f"{' at '.join(outside)} is outside the model's measured range ({describe_range(model)})"
        _warn_once(model, "range", f"{place}, so the rate is extrapolated.")


def _elementwise(function: Any, *arguments: Any) -> Any:
    """Map a function of numbers over any arrays or lists. NumPy is imported only if an argument is an array."""
    if any(hasattr(each, "__array__") and not isinstance(each, Real) for each in arguments):
        import numpy as np  # already loaded by whoever made the array

        try:
            rows = np.broadcast(*arguments)
        except ValueError:
            shapes = " and ".join(str(np.shape(each)) for each in arguments if each is not None)
            raise InputError(f"The arguments have shapes that do not fit: {shapes}.") from None
        return np.array([function(*row) for row in rows], np.float64).reshape(rows.shape)
    lengths = [
        len(each) if isinstance(each, Sequence) and not isinstance(each, str | bytes) else None for each in arguments
    ]
    if not (known := [length for length in lengths if length is not None]):
        return function(*arguments)
    if len(set(known)) > 1:
        raise InputError(f"The lists have the lengths {' and '.join(map(str, known))}. Give as many of each.")
    columns = ([each] * known[0] if length is None else each for each, length in zip(arguments, lengths, strict=True))
    return [function(*row) for row in zip(*columns, strict=True)]


def _checked_fields(model: Model) -> dict[str, object]:
    """The fields as plain Python values, so that every model can be saved and loads back equal."""
    fields: dict[str, object] = {name: finite(name, getattr(model, name)) for name in COEFFICIENTS}
    if model.source not in get_args(DataSource):
        choices = ", ".join(get_args(DataSource))
        raise InputError(f"source must be one of {choices}, not {reprlib.repr(model.source)}.")
    if model.task not in get_args(TaskName):
        raise InputError(f"task must be one of {', '.join(get_args(TaskName))}, not {reprlib.repr(model.task)}.")
    if model.reference_hz is not None:
        fields["reference_hz"] = positive("reference_hz", model.reference_hz)
        if model.task == "jerky":
            raise InputError(f"reference_hz must be null, because the task {model.task} has no reference.")
    if model.task == "rating":
        positive("reference_hz", model.reference_hz)
        fields["rating_loss"] = positive("rating_loss", model.rating_loss)
        fields["rating_scale"] = low_and_high("rating_scale", model.rating_scale)
    elif (model.rating_loss, model.rating_scale) != (None, None):
        raise InputError(f"rating_loss and rating_scale must be null, because the task is {model.task}.")
    for name in LOG_TERMS:
        if not isinstance(getattr(model, name), LogTerm | None):
            raise InputError(f"{name} must be a critfps.LogTerm or None.")
    if not isinstance(model.measured_range, MeasuredRange):
        raise InputError("measured_range must be a critfps.MeasuredRange.")
    return fields | _checked_statistics(model) | _checked_annotations(model)


def _checked_statistics(model: Model) -> dict[str, object]:
    """Those fields about the sample and the fit's uncertainty that are set."""
    fields: dict[str, object] = {}
    if (count := model.participants) is not None:
        if finite("participants", count) < 1 or not (isinstance(count, Integral) or count == int(count)):
            raise InputError(f"participants must be a whole number of 1 or more, not {count}.")
        fields["participants"] = int(count)
    if model.between_viewer_sd_hz is not None:
        fields["between_viewer_sd_hz"] = non_negative("between_viewer_sd_hz", model.between_viewer_sd_hz)
    if (intervals := model.intervals_95) is not None:
        if not isinstance(intervals, Mapping) or not set(intervals) <= set(COEFFICIENTS):
            raise InputError(f"intervals_95 must be keyed by {', '.join(COEFFICIENTS)}.")
        fields["intervals_95"] = {
            name: low_and_high(f"intervals_95.{name}", intervals[name]) for name in COEFFICIENTS if name in intervals
        }
    if model.covariance is not None:
        fields["covariance"] = three_by_three("covariance", model.covariance)
    if model.between_viewer_covariance is not None:
        fields["between_viewer_covariance"] = covariance_matrix(
            "between_viewer_covariance", model.between_viewer_covariance
        )
    return fields


def _checked_annotations(model: Model) -> dict[str, object]:
    try:
        provenance = json.loads(json.dumps({**model.provenance}, sort_keys=True, allow_nan=False))
    except (TypeError, ValueError) as error:
        raise InputError(f"provenance must map names to JSON values ({error}).") from None
    if not isinstance(model.notes, list | tuple) or not all(isinstance(note, str) for note in model.notes):
        raise InputError("notes must be a list of texts.")
    return {"provenance": provenance, "notes": tuple(model.notes)}
