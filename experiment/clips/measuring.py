"""Open a study's clips, put what is measured in them into the study, and have their frames prepared."""

import contextlib
import hashlib
import math
import warnings
from collections.abc import Iterable, Iterator
from dataclasses import astuple, replace
from functools import partial
from pathlib import Path

import critfps
from critfps import InputError
from critfps.common.progress import Progress
from critfps.model.plane import COEFFICIENTS, plane_hz
from experiment.clips.cache import ClipCache
from experiment.clips.content import measure_content
from experiment.clips.footage import Footage, open_footage, require_length
from experiment.clips.rates import UnfitDisplay, display_options, full_rate_hz, matching_rate_hz, reference_rate_hz
from experiment.clips.versions import encoded_bits, sent_frames
from experiment.frame_plans import ClipFrames
from experiment.study.procedure_settings import MAX_SPEED_DEG_S, USUAL_OFFSETS_HZ
from experiment.study.rates import CLEARLY_JERKY_HZ
from experiment.study.set_settings import ClipContent, ClipVersion, MeasuredClip
from experiment.study.settings import Study

_LOWEST_USUAL_RATE_HZ = 10.0  # as for constant rates. With a model of low rates, the usual offsets would go below 0 Hz.


def plane_sha256(model: critfps.Model) -> str:
    """Of all in a model on which the skipper's decisions depend."""
    plane = [*(getattr(model, each) for each in COEFFICIENTS), astuple(model.measured_range)]
    return hashlib.sha256(repr(plane).encode()).hexdigest()


class StudyClips:
    """The constructor makes every check that needs no decoding, so that nobody waits for a refusal."""

    def __init__(self, study: Study, study_path: Path, progress: Progress) -> None:
        self._study, self._origin, self._progress = study, study_path, progress
        self._cache, folder, name = ClipCache.of_study(study_path), study_path.parent, study.skipper.model
        self.model = critfps.load_model(name if name == "thesis" else folder / name.replace("\\", "/"))
        self._clips: dict[str, Footage] = {}
        for label in study.labels:
            with self._blaming(label):
                footage = open_footage(study.sets[label], folder, study.display.geometry, study.procedure.duration_s)
                self._clips[label] = footage
                self._require_rates(label)

    @property
    def cache_folder(self) -> Path:
        return self._cache.folder

    def require_room(self, labels: Iterable[str]) -> None:
        self._cache.require_room(self._clips[label] for label in labels)

    def measured_study(self) -> Study:
        measured = {}
        for label in self._clips:
            with self._blaming(label):
                clip, footage = self._measure(label), self._clips[label]
                # Only decoding gives the true number of frames.
                self._clips[label] = replace(footage, end=footage.first + clip.content.frame_count)
                measured[label] = self._with_versions(label, clip)
        hashes = {f"sets.{label}.clip": footage.sha256 for label, footage in self._clips.items()}
        if not self._study.procedure.moves_rate:  # for constant rates, the model decides no frame
            hashes["skipper.model"] = plane_sha256(self.model)
        found = {"measured_clips": measured, "file_sha256": hashes}
        return self._with_reference().model_copy(update=found | self._short_paths())

    def with_frames(self, study: Study, labels: Iterable[str]) -> Study:
        """`study` comes from `measured_study`."""
        return study.with_prepared(
            {label: self._cache.prepared(self._clips[label], self._progress) for label in labels}
        )

    def sent_frames(self, label: str, offsets_hz: Iterable[float]) -> list[list[int]]:
        footage, mode = self._clips[label], self._study.skipper.mode
        all_options = (self._skip_options(label) | {"offset_hz": offset_hz} for offset_hz in offsets_hz)
        jobs = [
            ([plane_sha256(self.model), mode, each], partial(sent_frames, footage, self.model, mode, each))
            for each in all_options
        ]
        with warnings.catch_warnings(action="ignore"):  # each offset would repeat those of `_measure`
            return self._cache.remembered(footage, jobs, self._progress, "Skipping")

    @contextlib.contextmanager
    def _blaming(self, label: str) -> Iterator[None]:
        try:
            yield
        except InputError as refusal:
            raise type(refusal)(f"{self._origin}, set {label}: {refusal}") from None

    def _slowest_critical_hz(self, label: str) -> float:
        """That of the slowest motion that the model knows."""
        return plane_hz(self.model, self.model.measured_range.speed_deg_s[0], self._study.set_of(label).exposure_ms)

    def _require_rates(self, label: str) -> None:
        study, clip = self._study, self._clips[label].clip
        procedure, needed_hz = study.procedure, self._slowest_critical_hz(label)
        # A study that lists its levels may ask what the model would not allow, as long as the full rate is smooth.
        if clip.capture_hz / (1 if procedure.levels else 2) < needed_hz:
            listing = " To study lower rates all the same, list procedure.levels." * (clip.capture_hz >= needed_hz)
            raise InputError(
                f"{clip.path} has {clip.capture_hz:.5g} frames a second, which leaves nothing to skip: by the model, "
                f"even slow motion needs {needed_hz:.0f} Hz. Use a clip of {2 * needed_hz:.0f} Hz or more. If this one "
                f"is slow motion, give the camera's rate with capture_hz, or to init with --capture-hz.{listing}"
            )
        full_hz = full_rate_hz(study, clip.capture_hz)
        if procedure.moves_rate:
            for rate_hz in procedure.levels or ():
                matching_rate_hz(study.display, clip.capture_hz, rate_hz)
        if procedure.reference_hz not in (None, study.display.max_hz):
            matching_hz = matching_rate_hz(study.display, clip.capture_hz, procedure.reference_hz or 0)
            if not procedure.moves_rate and matching_hz != full_hz:
                raise InputError(f"The reference is the full rate, {full_hz:.5g} Hz. Leave out procedure.reference_hz.")

    def _with_reference(self) -> Study:
        """By default a comparison's reference is the display's highest rate, which no clip may have."""
        study, procedure = self._study, self._study.procedure
        if procedure.reference_hz is None:
            return study
        top_hz = max(reference_rate_hz(study, footage.clip.capture_hz) for footage in self._clips.values())
        top_hz = max([top_hz, *(procedure.levels or ())]) if procedure.moves_rate else top_hz
        lowered = {key: min(getattr(procedure, key), top_hz) for key in ("max_hz", "start_hz")}
        return study.model_copy(update={"procedure": procedure.model_copy(update=lowered | {"reference_hz": top_hz})})

    def _short_paths(self) -> dict[str, object]:
        """A file within the study's folder is named from there, so that the record can keep its whole path."""
        study, folder = self._study, self._origin.absolute().parent

        def short(name: str) -> str:
            return Path(name).relative_to(folder).as_posix() if Path(name).is_relative_to(folder) else name

        sets = {
            label: own.model_copy(update={"clip": own.clip and short(own.clip)}) for label, own in study.sets.items()
        }
        return {"sets": sets, "skipper": study.skipper.model_copy(update={"model": short(study.skipper.model)})}

    def _skip_options(self, label: str) -> dict[str, float]:
        study, own, footage = self._study, self._study.sets[label], self._clips[label]
        options = {"exposure_ms": own.exposure_ms or 0.0, "pixels_per_degree": footage.pixels_per_degree}
        options |= {"capture_hz": own.capture_hz} if own.capture_hz else {}
        return options if study.procedure.moves_rate else options | display_options(study, footage.clip.capture_hz)

    def _measure(self, label: str) -> MeasuredClip:
        study, footage, used = self._study, self._clips[label], self._study.sets[label]
        job = ["content", footage.pixels_per_degree], partial(measure_content, footage)
        with warnings.catch_warnings(action="ignore", category=critfps.ModelWarning):
            content = ClipContent(**self._cache.remembered(footage, [job], self._progress, "Measuring")[0])
        require_length(footage.clip, content.frame_count, study.procedure.duration_s)
        speed_deg_s, exposure_ms = used.speed_deg_s or content.high_speed_deg_s, used.exposure_ms or 0
        if (speed_deg_s or 0) > MAX_SPEED_DEG_S:  # the analysis would refuse the answers
            raise UnfitDisplay(
                f"{footage.clip.path} moves at {speed_deg_s:.0f} deg/s on this screen, and the limit is "
                f"{MAX_SPEED_DEG_S}. Check capture_hz and the viewing distance, or give speed_deg_s."
            )
        ranges = zip((speed_deg_s or 0, exposure_ms), astuple(self.model.measured_range), strict=True)
        return MeasuredClip(
            capture_hz=footage.clip.capture_hz,
            first_frame=footage.first,
            is_whole_file=(footage.first, footage.end) == (0, footage.clip.frame_count),
            size_px=[footage.layout.width_px, footage.layout.height_px],
            scale=footage.scale,
            content=content,
            model_source=self.model.source,
            predicted_hz=None if speed_deg_s is None else round(plane_hz(self.model, speed_deg_s, exposure_ms), 2),
            is_extrapolated=not all(low <= value <= high for value, (low, high) in ranges),
            skip_options=self._skip_options(label),
        )

    def _with_versions(self, label: str, clip: MeasuredClip) -> MeasuredClip:
        study, count = self._study, clip.content.frame_count
        lowest_hz = _LOWEST_USUAL_RATE_HZ - self._slowest_critical_hz(label)
        levels = study.procedure.levels or [each for each in USUAL_OFFSETS_HZ if each >= lowest_hz]
        if not study.procedure.moves_rate:
            frames_by_level = dict(zip(levels, self.sent_frames(label, levels), strict=True))
            clip = clip.model_copy(update={"examples": self._examples(label, levels)})
        elif study.response.is_rating:
            rates_hz = (matching_rate_hz(study.display, clip.capture_hz, level) for level in levels)
            frames_by_level = {hz: list(ClipFrames.at_rate(hz, clip.capture_hz, count).indices) for hz in rates_hz}
        else:
            return clip
        levels_by_frames: dict[tuple[int, ...], list[float]] = {}
        for level, frames in frames_by_level.items():
            levels_by_frames.setdefault(tuple(frames), []).append(level)
        full_rate_bits, *bits = self._bits(label, [tuple(range(count)), *levels_by_frames])
        versions = [
            ClipVersion(levels=own, frames=list(frames), bits=own_bits)
            for (frames, own), own_bits in zip(levels_by_frames.items(), bits, strict=True)
        ]
        versions.sort(key=lambda version: version.level)
        return clip.model_copy(update={"versions": versions, "full_rate_bits": full_rate_bits})

    def _bits(self, label: str, choices: Iterable[tuple[int, ...]]) -> list[int]:
        jobs = [(["bits", frames], partial(encoded_bits, self._clips[label], frames)) for frames in choices]
        return self._cache.remembered(self._clips[label], jobs, self._progress, "Counting the bits of")

    def _examples(self, label: str, levels: list[float]) -> list[ClipVersion]:
        """The study's own ends may be too near the threshold. These give a clearly jerky rate, and the full one."""
        study, slowest_hz = self._study, self._slowest_critical_hz(label)
        if study.response.is_rating or not (study.procedure.practice_trials or study.procedure.catch_fraction):
            return []
        full_hz = full_rate_hz(study, self._clips[label].clip.capture_hz)
        offsets_hz = (
            min(float(math.ceil(CLEARLY_JERKY_HZ - slowest_hz)), levels[0]),
            max(float(math.ceil(full_hz - slowest_hz)), levels[-1]),
        )
        sent = zip(offsets_hz, self.sent_frames(label, offsets_hz), strict=True)
        return [ClipVersion(levels=[offset_hz], frames=frames) for offset_hz, frames in sent]
