"""The skipper's tuned values, in one frozen section for each step. `SkipperTuning`, at the end, holds them all.

To try another value, pass a copy made with `dataclasses.replace` to `ExtendedSkipper`. Lengths are in pixels of
`Pyramid.base`. The package's docstring defines the terms, such as period, step, lag and cell.
"""

from dataclasses import dataclass, field


@dataclass(frozen=True, kw_only=True)
class RateHoldTuning:
    """How auto mode delays a fall of the frame rate."""

    hold_s: float = 0.25
    """The highest rate is kept for this time. A rate that falls sooner follows every dip of the speed."""
    budget_share: float = 0.05
    """The hold may cost this share of frames more than perceptual mode sends."""
    max_credit_frames: float = 30
    """The budget's balance stays within this range, so that neither a saving nor a debt lasts long."""


@dataclass(frozen=True, kw_only=True)
class BurstTuning:
    """How timestamps that come in bursts are recognised."""

    pause_periods: float = 33
    """A longer step between stamps is a pause, across which no motion is measured."""
    short_periods: float = 0.7
    """A shorter step may belong to a burst. Jitter alone seldom makes a step so short."""
    instant_periods: float = 0.05
    """A shorter step always belongs to a burst, since no camera runs at twenty times its stated rate."""
    jitter_periods: float = 0.25
    """The estimate of the queue's length may be too low by this much, because of jitter."""
    memory_frames: int = 66
    """Stamps are not trusted for so many frames after a burst, which covers two of the longest bursts."""


@dataclass(frozen=True, kw_only=True)
class ScheduleTuning:
    """How often the speed is measured."""

    measurements_hz: float = 30
    """The usual rate of measurements. Motion in real clips changes little between two of them."""
    max_interval_frames: int = 8
    """Faster cameras are measured this often, or a fast object could cross the picture unmeasured."""


@dataclass(frozen=True, kw_only=True)
class EstimatorTuning:
    """How duplicate frames are recognised, and how measured shifts become a speed."""

    max_lag: int = 32
    """So many earlier pictures are kept. Over them, 0.1 px a frame adds up to a shift that can be measured."""
    warm_up_frames: int = 4
    """The first frames are not measured, because a shift cannot yet be verified against an older picture."""
    still_s: float = 0.105
    """A picture that stays for longer is still. One that stays for less may come from a source as slow as 10 Hz."""
    duplicate_ratio: float = 2.5
    """A duplicate's difference is at least this many times smaller than that of the last new picture."""
    duplicated_periods: float = 1.5
    """A picture that was shown for longer had a duplicate. The value lies halfway between one frame and two."""
    drift_ratio: float = 1.3
    """If the mean difference of one duplicate after another grows by this factor, they are really faint motion."""
    drift_levels: float = 0.3
    """It must grow by this much more, so that noise does not count."""
    peak_hold_s: float = 0.11
    """The highest speed of this time is reported, which bridges three measurements that miss the fastest object."""
    similar_share: float = 0.95
    """A new speed of at least this share of a held one replaces it, since the newer is the better estimate."""
    similar_px: float = 0.05
    """It may be lower by this much a frame as well. Compression alone causes such a speed."""
    slow_shift_px: float = 1.5
    """Motion below this much a frame is measured over many pictures, so their own times are exact enough."""
    averaged_durations: int = 12
    """Faster motion uses the mean duration of so many pictures, which evens out a pulldown such as 3:2."""
    duration_ratio: float = 2.2
    """The durations in a pulldown differ by less than this factor. More means that the source's rate changed."""


@dataclass(frozen=True, kw_only=True)
class PyramidTuning:
    """How frames are scaled down."""

    max_area_px: int = 1280 * 720
    """Larger frames are halved until they fit, which bounds the time that a frame takes."""
    bgr_subsampling: int = 4
    """BGR is subsampled by up to this factor for the chroma, as in 4:2:0. Averaging all takes twice as long."""


@dataclass(frozen=True, kw_only=True)
class TileTuning:
    """The grid that tells scattered change, such as noise, from local change."""

    rows: int = 4
    """Tiles from top to bottom. They are so large that one object touches few of them."""
    columns: int = 6
    """Tiles from left to right, which makes them about square."""
    scattered_count: int = 6
    """A change in so many tiles, a quarter of them, is scattered."""


@dataclass(frozen=True, kw_only=True)
class FlickerTuning:
    """How much the light may change without being a change of the scene. Gains are shares of the brightness."""

    steady_gain: float = 0.04
    """This much is always tolerated, because a camera's automatic exposure varies by about as much."""
    max_gain: float = 0.27
    """More is never tolerated. It is the step from trough to crest of 12% flicker."""
    gain_per_swing: float = 4
    """The tolerance is this multiple of the swing seen, since one step and a row's mean show only a part of it."""
    memory_s: float = 0.3
    """The time constant with which a swing is forgotten. It spans several beats between mains and camera."""
    learning_s: float = 0.06
    """Until then a swing in one direction counts as flicker, which may not yet have gone both ways."""


@dataclass(frozen=True, kw_only=True)
class DifferenceTuning:
    """When the difference between two pictures is significant."""

    cell_floor_levels: float = 7
    """The threshold for one cell without noise. Compression alone changes a cell by up to this much."""
    cell_noise_sds: float = 3
    """So many SDs of the noise are added to a cell's threshold."""
    patch_floor_levels: float = 3.5
    """The threshold for the mean of a patch. It is lower, so that a large faint change counts."""
    patch_noise_sds: float = 1.4
    """So many SDs are added to a patch's threshold. They are fewer, since noise averages out in a patch."""
    colour_noise_sds: float = 6
    """So many SDs are taken off a colour difference. Colour noise comes in blotches, which fill whole cells."""
    clear_strength: float = 3
    """No compression artefact reaches this multiple of the threshold."""
    gain_stretch: float = 1.5
    """The measured change of gain is multiplied by this, because clipped highlights hide a part of it."""
    flicker_slack_levels: float = 128
    """Thresholds rise by this much for each unit of flicker's gain, since flicker is uneven and cameras distort it."""
    noise_rows: int = 12
    """The noise is estimated from about so many rows, which is enough and quick."""
    noise_lag: int = 4
    """It is estimated from pairs of samples this far apart, which do not share their noise."""
    noise_quantile: float = 0.85
    """The quantile that gives the robust SD. It is high, so that black borders do not make it 0."""
    noise_quantile_sds: float = 2.04
    """That quantile in SDs, for the difference of two samples of Gaussian noise."""
    max_noise_levels: float = 6
    """The estimated SD is capped, because motion looks like noise too. White noise of SD 15 gives 6."""
    max_colour_noise_levels: float = 7
    """The same cap for the chroma."""
    artefact_mean_levels: float = 1
    """Compression artefacts are sparse, so they keep the whole picture's mean difference below this."""
    artefact_mean_sds: float = 1.2
    """So many SDs of the noise are added to that mean."""
    artefact_strength_per_gain: float = 2.5
    """Flicker makes artefacts stronger, by this much strength for each unit of its gain."""
    artefact_peak_ratio: float = 2.2
    """Artefacts are alike all over the picture. The strongest is below this multiple of the scattered ones."""


@dataclass(frozen=True, kw_only=True)
class PixelChangeTuning:
    """When a difference of single pixels, at the frame's full size, is a change."""

    floor_levels: float = 22
    """The threshold without noise. Compression alone changes a pixel by up to about this much."""
    noise_ratio: float = 2
    """This multiple of a typical tile's peak difference is added. Noise and flicker stay below it."""
    sparse_levels: float = 16
    """That typical peak is capped at this, so that a few strong pixels in many tiles are not taken for noise."""
    peak_per_mean: float = 24
    """The cap rises by this multiple of the mean difference, since real noise changes many pixels."""
    mean_stride: int = 16
    """The mean difference uses one row in so many, which is enough and quick."""
    learning_s: float = 0.1
    """Until then any source may be noisy. An encoder goes on refining its first picture, and shows noise late."""
    noise_memory_s: float = 5
    """A source counts as noisy for this time, since an encoder can repeat a noisy picture exactly for seconds."""
    block_offset_levels: float = 3
    """An encoder may move a whole block's level by less than this, all in one direction."""
    static_s: float = 0.1
    """A picture that stays exactly the same for this time is static, since noise and flicker never pause."""


@dataclass(frozen=True, kw_only=True)
class ChangeTuning:
    """When small differences add up to a gradual change."""

    gradual_ratio: float = 2
    """Steps that add up to this multiple of the largest are a change. Those of noise and artefacts cancel out."""
    max_gradual_s: float = 1
    """A change that takes longer to add up is a drift of the light. It is sent once, and is not motion."""
    gradual_hold_ratio: float = 2
    """A gradual change is taken to go on for this multiple of the time that it took, so as to reach the next."""
    lasting_frames: int = 12
    """After so many changing frames, none is copied at full size. That costs one extra frame when motion ends."""


@dataclass(frozen=True, kw_only=True)
class EventTuning:
    """When a change is more than the recent activity predicts."""

    decay: float = 7 / 8
    """The share of the activity that is kept with each picture. It outlasts an encoder's cycle of frame types."""
    surge_ratio: float = 2
    """An event exceeds this multiple of the recent activity, because motion is uneven."""
    margin_levels: float = 12
    """It also exceeds that by this much, on top of the noise threshold."""
    mean_margin_share: float = 1 / 3
    """The whole picture's mean needs only this share of the margin, since it varies less than a block does."""
    min_reach_blocks: int = 2
    """Activity spreads by so many blocks beyond the expected shift, which is only an estimate."""
    max_reach_px: float = 256
    """The expected shift is capped at this, which bounds the time that the spreading takes."""


@dataclass(frozen=True, kw_only=True)
class MeasurementTuning:
    """Which pairs of pictures are compared."""

    lags: tuple[int, ...] = (1, 4, 16, 32)
    """These are tried in turn, because slow motion shows only against older pictures."""
    weak_strength: float = 1.5
    """A weaker step may be a block that an encoder misplaced, so the first lag is left out."""
    lasting_steps: int = 3
    """A change in so many pictures in a row is no artefact. If no motion is found for it, the speed is unknown."""
    floor_share: float = 0.5
    """Points are placed on cells above this share of the threshold, so as to cover a change's weaker parts."""
    faint_mean_levels: float = 0.1
    """A lower mean difference is only the rounding of levels, so no faint texture is looked for."""
    faint_floor_levels: float = 0.5
    """On a faint texture, points are placed on cells above this, which leaves out rounding."""
    min_coarse_shift_px: float = 8
    """A slower result at half size is rejected. The full size tracks such motion, so it failed on something else."""
    min_side_px: int = 24
    """A smaller picture is not measured, because it has no room for a patch to move."""
    tracks_colour: bool = True
    """Whether the chroma is tracked where the luma does not show a change, as for a red ball on green."""
    exact_colour_px: float = 8
    """A shorter shift of the chroma, which has one value a cell, is measured again over a longer lag."""


@dataclass(frozen=True, kw_only=True)
class CompensationTuning:
    """Where points are tracked, and which part of the change is left to local motion."""

    grid_points: int = 28
    """About so many points are tracked for the global motion. A measurement's time grows with them."""
    grid_levels: int = 3
    """Their Lucas-Kanade pyramid has so many halvings, which finds a pan of about 90 px."""
    peak_points: int = 14
    """Up to so many peaks of the residual are tracked for local motion. They cost time too."""
    peak_levels: int = 2
    """Their pyramid has fewer halvings, because they start from the global motion."""
    inlier_px: float = 3
    """A rough shift that is this close to the global motion belongs to it."""
    slow_pan_px: float = 3
    """Slower common motion is global even in a small area, as under a blank sky. Faster may be one object's."""
    background_quantile: float = 0.9
    """This quantile of the residual is its background level, since objects seldom fill a tenth of the cells."""
    background_stride: int = 3
    """That quantile uses one row and column in so many, which is enough and quick."""
    residual_floor_levels: float = 3
    """A peak this far above the background is tracked. Fainter changes show once the global motion is gone."""
    uncovered_weight: float = 0.3
    """The weight of background that an object has just uncovered. It has no match, so the object must rank first."""
    candidate_floor_ratio: float = 2
    """Only peaks above this multiple of the floor may be block matched, which is slow."""
    new_candidate_levels: float = 7
    """A weaker candidate at a place that was calm is ignored if no track explains it, as it may be an artefact."""
    new_candidate_ratio: float = 2
    """This multiple of the background level is added to that."""
    old_candidate_levels: float = 9
    """The same limit at a place that was changing. It is higher, since a moving edge always leaves a residual."""
    old_candidate_ratio: float = 3
    """This multiple of the background level is added to that."""


@dataclass(frozen=True, kw_only=True)
class VerificationTuning:
    """When a track is believed. A long shift can fit by chance, so it needs one of three kinds of evidence."""

    short_shift_px: float = 3
    """A shorter shift needs no evidence, since it has few wrong places to choose from."""
    min_support: float = 2
    """Support: so many tracks at other places do not find the same shift by chance."""
    support_share: float = 0.15
    """Two shifts are the same if they differ by less than this share of the length, as on one object."""
    close_error: float = 0.06
    """A close match: a textured corner does not reach so low a relative error by chance."""
    close_variance: float = 8**2
    """A patch is textured if its variance, in squared levels, is above this."""
    close_shift_px: float = 48
    """A close match counts only below this shift, because chance matches grow with the area searched."""
    consistent_share: float = 0.25
    """Temporal consistency: over twice the lag, the velocity is the same within this share."""
    consistent_error: float = 0.4
    """The relative error allowed there. It is loose, since objects turn and deform meanwhile."""
    faint_variance: float = 4**2
    """A patch of less variance gets no such second test, because encoders copy faint blocks from anywhere."""
    min_observable_share: float = 0.4
    """If less of a shift lies across the patch's edges, the patch has slid along an edge (the aperture problem)."""


@dataclass(frozen=True, kw_only=True)
class TrackingTuning:
    """Lucas-Kanade tracking: first rough and at half size, then refined."""

    rough_window_px: int = 9
    """The side of the window at half size, which is about one patch."""
    rough_iterations: int = 8
    """The most iterations at each level of the pyramid. The refinement does the rest."""
    rough_epsilon_px: float = 0.05
    """A shorter step ends them. At half size, this is a tenth of a pixel."""
    rough_min_eigenvalue: float = 1e-6
    """OpenCV's `minEigThreshold`, whose default gives up on faint patches."""
    prediction_levels: int = 1
    """Halvings for a track that is extended to an older picture. One is enough, since its shift is predicted."""
    smoothing_px: int = 2
    """The radius of the blur, which makes a sharp edge's gradient reach as far as a rough shift errs."""
    iterations: int = 3
    """Gauss-Newton steps. A patch that needs more from a rough shift has no clear match."""
    max_step_px: float = 2
    """A step is capped at this, because the gradients say nothing about places beyond the blur."""
    converged_px: float = 0.15
    """A shorter step ends a patch's iterations, since the shift is then exact enough."""
    diverged_px: float = 0.6
    """If the last step was longer, the patch has not converged and is lost."""
    good_error: float = 0.3
    """A good track's `relative_error` is below this, so it explains about two thirds of the texture."""
    good_unexplained_share: float = 0.35
    """A good track's `unexplained_share` is below this, so it explains about two thirds of the change."""
    edge_ratio: float = 0.05
    """With a lower ratio of the structure tensor's eigenvalues, a patch is a straight edge."""
    edge_slide_px: float = 0.1
    """A shorter shift along a straight edge is left, since it is not worth a second comparison."""
    corner_slide_px: float = 1
    """The same limit for other patches, whose shift is usually known in both directions."""
    slide_error_ratio: float = 2
    """The shift along an edge is dropped if that raises the error by less than this factor, as noise could."""
    slide_variance_share: float = 0.05
    """On a straight edge the error may rise by this share of the variance too, since the slide means nothing."""
    removed_mean_share: float = 0.8
    """This share of a patch's mean is ignored as lighting. The rest stays: on a smooth ramp, only it shows motion."""


@dataclass(frozen=True, kw_only=True)
class GlobalMotionTuning:
    """The fit of one pan, zoom and rotation to many tracks."""

    min_inliers: int = 5
    """Two points fix a similarity transform, and three more must confirm it."""
    ransac_px: float = 0.7
    """RANSAC's inlier threshold, which is the error of a rough shift."""
    ransac_share: float = 0.02
    """This share of the mean shift is added, since that error grows with the shift."""
    ransac_draws: int = 50
    """So many draws are enough to get two inliers at once if a third of the points are inliers."""
    ridge: float = 2e-3
    """The least-squares fit's ridge penalty, which keeps the motion along parallel edges at 0."""
    similarity_error_share: float = 0.6
    """Zoom and rotation must cut a pan's error to this share, since two more parameters always fit a little better."""
    widespread_points: int = 8
    """A motion is widespread if at least so many points share it. Few objects hold so many."""
    widespread_area_share: float = 0.2
    """Those points must also span this share of the picture. Few objects are so large."""
    outlier_px: float = 1
    """A refined track that differs more from the global motion has its own, local motion."""
    outlier_share: float = 0.04
    """This share of the track's length is added, since its error grows with the length."""


@dataclass(frozen=True, kw_only=True)
class BlockMatchingTuning:
    """The exhaustive search for small objects with a large displacement."""

    candidates: int = 3
    """So many places are searched for. Each search is slow."""
    reach_px: int = 88
    """The search radius. A search's time grows with its square."""
    long_reach_px: int = 144
    """The radius for the strongest candidate if it is new, and for a second try with a larger block."""
    tie_ratio: float = 1.15
    """Costs within this factor of the lowest are ties, because noise makes equal matches differ."""
    tie_variance_share: float = 0.01
    """Ties may also differ by this share of the block's variation, because shifts are whole pixels."""
    tie_cost: float = 4
    """They may differ by this sum of squared levels too, because levels are rounded."""
    good_error: float = 0.6
    """As in `TrackingTuning`, but looser, since background fills a part of the block."""
    good_unexplained_share: float = 0.4
    """As in `TrackingTuning`, and looser for the same reason."""
    same_shift_px: float = 4
    """A track this close to a match agrees with it. A search at half size is no more exact."""
    min_displacement_px: float = 6
    """A shorter match is ignored, because Lucas-Kanade tracking finds such shifts."""
    second_reach_px: int = 24
    """The search radius in an older picture. It is small, since a steady velocity predicts the place."""
    collinear_px: float = 3
    """The second match must lie this close to the prediction, which is the error of a search."""
    collinear_share: float = 1 / 8
    """This share of the shift is added, for the bend of a thrown ball's path."""
    lost_ratio: float = 1.8
    """An unmatched change above this multiple of the tracked ones is a lost object. Deformation leaves less."""


@dataclass(frozen=True, kw_only=True)
class AmbiguityTuning:
    """The test for periodic texture, on which a patch has several equally good matches."""

    checked_tracks: int = 3
    """Up to so many tracks are tested. Each test costs a search."""
    block_px: int = 24
    """The side of the block that is compared with its surroundings, which is a patch and a margin."""
    reach_px: int = 52
    """The search radius. It spans two periods of the coarsest texture that misleads the tracker."""
    repeat_error: float = 0.15
    """A match below this relative error is a repetition. Noise and resampling cause about so much."""
    same_shift_px: float = 3
    """Closer hypotheses are the same, since the tracker sees no texture of a shorter period."""
    max_hypotheses: int = 12
    """So many shifts are compared over the whole area. Each costs a pass, and the shortest are the likeliest."""
    runner_up_ratio: float = 2
    """The ratio test: the second best shift must have this multiple of the best one's error."""
    runner_up_variance_share: float = 0.005
    """This share of the area's variance is added. Lines of text that differ in one letter of sixty still pass."""


@dataclass(frozen=True, kw_only=True)
class PeakMotionTuning:
    """How tracks are reduced to the fastest motion."""

    group_share: float = 0.88
    """Tracks above this share of the longest form the fastest group. The tracks of one object differ by less."""
    group_px: float = 0.2
    """They may be shorter by this much as well, which is the error of a short track."""
    corner_ratio: float = 2.5
    """The extrapolated shift at a corner of the picture is capped at this multiple of the longest track."""
    exact_global_px: float = 4
    """A shorter global shift is measured again over a longer lag."""
    exact_local_px: float = 8
    """The same limit for local motion. It is higher, because fewer tracks share the error."""
    wanted_px: float = 10
    """The longer lag aims at this shift, over which a track errs by a few percent."""
    longer_lags: tuple[int, ...] = (4, 32)
    """The lag grows in stages, up to these, because a rough shift times 32 would miss."""
    unsteady_px: float = 0.7
    """If the two measurements differ by more, the speed has changed, and the shorter lag's result stays."""
    unsteady_share: float = 0.05
    """This share of the shift is added, since the error grows with it."""


@dataclass(frozen=True, kw_only=True)
class SkipperTuning:
    """All sections. `benchmarks/skipper_score.py` scores a set of values."""

    rate_hold: RateHoldTuning = field(default_factory=RateHoldTuning)
    bursts: BurstTuning = field(default_factory=BurstTuning)
    schedule: ScheduleTuning = field(default_factory=ScheduleTuning)
    estimator: EstimatorTuning = field(default_factory=EstimatorTuning)
    pyramid: PyramidTuning = field(default_factory=PyramidTuning)
    tiles: TileTuning = field(default_factory=TileTuning)
    flicker: FlickerTuning = field(default_factory=FlickerTuning)
    difference: DifferenceTuning = field(default_factory=DifferenceTuning)
    pixel_change: PixelChangeTuning = field(default_factory=PixelChangeTuning)
    change: ChangeTuning = field(default_factory=ChangeTuning)
    events: EventTuning = field(default_factory=EventTuning)
    measurement: MeasurementTuning = field(default_factory=MeasurementTuning)
    compensation: CompensationTuning = field(default_factory=CompensationTuning)
    verification: VerificationTuning = field(default_factory=VerificationTuning)
    tracking: TrackingTuning = field(default_factory=TrackingTuning)
    global_motion: GlobalMotionTuning = field(default_factory=GlobalMotionTuning)
    block_matching: BlockMatchingTuning = field(default_factory=BlockMatchingTuning)
    ambiguity: AmbiguityTuning = field(default_factory=AmbiguityTuning)
    peak_motion: PeakMotionTuning = field(default_factory=PeakMotionTuning)
