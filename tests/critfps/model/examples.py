from pathlib import Path

import critfps

FIXTURE = Path(__file__).parents[2] / "fixtures" / "v1" / "model.json"


def plane(intercept_hz=40.44, exposure_hz_per_s=-153.2, speed_hz_per_deg_s=0.323, **fields):
    """A model with so wide a range that it gives no warning."""
    wide = critfps.MeasuredRange(speed_deg_s=(0, 1e6), exposure_ms=(0, 100))
    return critfps.Model(
        intercept_hz=intercept_hz,
        exposure_hz_per_s=exposure_hz_per_s,
        speed_hz_per_deg_s=speed_hz_per_deg_s,
        **{"source": "human", "measured_range": wide, **fields},
    )
