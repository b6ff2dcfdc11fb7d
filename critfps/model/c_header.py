"""The model as a C header, since encoders are written in C."""

from dataclasses import astuple
from itertools import product

from critfps.model.plane import CAVEATS, LOG_TERMS, Model, coverage_sds, rate_is, require_model, viewer_sd_hz

_TEMPLATE = """\
/* A critical frame rate model, written by critfps. Source of the data: {model.source}.{caveat}
   It gives {question}. */
#ifndef CRITFPS_MODEL_H
#define CRITFPS_MODEL_H

#define CRITFPS_SOURCE "{model.source}"
#define CRITFPS_TASK "{model.task}"
{reference}#define CRITFPS_INTERCEPT_HZ ({model.intercept_hz!r})
#define CRITFPS_EXPOSURE_HZ_PER_S ({model.exposure_hz_per_s!r})
#define CRITFPS_SPEED_HZ_PER_DEG_S ({model.speed_hz_per_deg_s!r})
/* Raises the rate to satisfy {coverage_percent:g}% of viewers anywhere in the measured range. */
#define CRITFPS_MARGIN_HZ ({margin_hz!r})

/* Outside this range the rate is extrapolated. */
#define CRITFPS_MIN_SPEED_DEG_S ({model.measured_range.speed_deg_s[0]!r})
#define CRITFPS_MAX_SPEED_DEG_S ({model.measured_range.speed_deg_s[1]!r})
#define CRITFPS_MIN_EXPOSURE_MS ({model.measured_range.exposure_ms[0]!r})
#define CRITFPS_MAX_EXPOSURE_MS ({model.measured_range.exposure_ms[1]!r})
{own_margin}
static inline double critfps_critical_rate_hz(double speed_deg_s, double exposure_ms)
{{
    return CRITFPS_INTERCEPT_HZ + CRITFPS_EXPOSURE_HZ_PER_S * exposure_ms / 1000.0
         + CRITFPS_SPEED_HZ_PER_DEG_S * speed_deg_s + {margin};
}}
{terms}
/* Send every nth frame. A rate that is not a positive number gives 1: send them all. */
static inline int critfps_frame_step(double rate_hz, double capture_hz)
{{
    double frames = rate_hz > 0.0 ? capture_hz / rate_hz + 1e-9 : 1.0;
    return frames >= 1.0 && frames < 1e9 ? (int)frames : 1;
}}

/* Round a rate up to capture_hz / n. */
static inline double critfps_quantized_rate_hz(double rate_hz, double capture_hz)
{{
    return capture_hz / critfps_frame_step(rate_hz, capture_hz);
}}

#endif
"""
_OWN_MARGIN = """
/* People differ in their slopes, so the margin that is needed depends on the speed and the exposure. */
static inline double critfps_margin_hz(double speed_deg_s, double exposure_ms)
{{
    double v = speed_deg_s, t = exposure_ms / 1000.0;
    double variance = ({c[0][0]!r}) + ({c[1][1]!r}) * t * t + ({c[2][2]!r}) * v * v
                    + 2.0 * (({c[0][1]!r}) * t + ({c[0][2]!r}) * v + ({c[1][2]!r}) * t * v);
    double sd, next = variance + 1.0;
    if (variance <= 0.0) return 0.0;
    do {{ /* Heron's square root, so that no program has to link the maths library */
        sd = next;
        next = (sd + variance / sd) / 2.0;
    }} while (next < sd);
    return ({sds!r}) * sd;
}}
"""
_TERM = """
/* Add this to the critical rate. It was measured from {term.measured_range[0]:g} to {term.measured_range[1]:g}. */
#define CRITFPS_{macro}_HZ_PER_DECADE ({term.hz_per_decade!r})
#define CRITFPS_{macro}_REFERENCE ({term.reference!r})
static inline double critfps_{name}_shift_hz(double {argument})
{{
    return CRITFPS_{macro}_HZ_PER_DECADE * log10({argument} / CRITFPS_{macro}_REFERENCE);
}}
"""


def c_header(model: Model, *, coverage: float | None = None) -> str:
    """Return a self-contained header, for C99 or C++, that predicts and rounds as this library does."""
    require_model(model)
    terms = "".join(
        _TERM.format(name=name, macro=name.upper(), argument=argument, term=getattr(model, name))
        for name, argument in LOG_TERMS.items()
        if getattr(model, name)
    )
    sds, covariance = coverage_sds(model, coverage), model.between_viewer_covariance
    own_margin = _OWN_MARGIN.format(c=covariance, sds=sds) if sds and covariance else ""
    return _TEMPLATE.format(
        own_margin=own_margin,
        margin="critfps_margin_hz(speed_deg_s, exposure_ms)" if own_margin else "CRITFPS_MARGIN_HZ",
        question=rate_is(model),
        reference=f"#define CRITFPS_REFERENCE_HZ ({model.reference_hz!r})\n" if model.reference_hz else "",
        terms=terms and f"\n#include <math.h>\n{terms}",
        model=model,
        caveat=f"\n   {CAVEATS[model.source]}" if model.source in CAVEATS else "",
        margin_hz=max(sds * viewer_sd_hz(model, *corner) for corner in product(*astuple(model.measured_range))),
        coverage_percent=100 * (coverage or 0.5),
    )
