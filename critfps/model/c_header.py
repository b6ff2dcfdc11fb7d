"""The model as a C header, since encoders are written in C."""

from critfps.model.plane import CAVEATS, LOG_TERMS, Model, coverage_margin_hz, rate_is, require_model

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
/* Raises the rate to satisfy {coverage_percent:g}% of viewers. */
#define CRITFPS_MARGIN_HZ ({margin_hz!r})

/* Outside this range the rate is extrapolated. */
#define CRITFPS_MIN_SPEED_DEG_S ({model.measured_range.speed_deg_s[0]!r})
#define CRITFPS_MAX_SPEED_DEG_S ({model.measured_range.speed_deg_s[1]!r})
#define CRITFPS_MIN_EXPOSURE_MS ({model.measured_range.exposure_ms[0]!r})
#define CRITFPS_MAX_EXPOSURE_MS ({model.measured_range.exposure_ms[1]!r})

static inline double critfps_critical_rate_hz(double speed_deg_s, double exposure_ms)
{{
    return CRITFPS_INTERCEPT_HZ + CRITFPS_EXPOSURE_HZ_PER_S * exposure_ms / 1000.0
         + CRITFPS_SPEED_HZ_PER_DEG_S * speed_deg_s + CRITFPS_MARGIN_HZ;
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
    return _TEMPLATE.format(
        question=rate_is(model),
        reference=f"#define CRITFPS_REFERENCE_HZ ({model.reference_hz!r})\n" if model.reference_hz else "",
        terms=terms and f"\n#include <math.h>\n{terms}",
        model=model,
        caveat=f"\n   {CAVEATS[model.source]}" if model.source in CAVEATS else "",
        margin_hz=coverage_margin_hz(model, coverage),
        coverage_percent=100 * (coverage or 0.5),
    )
