"""The analysis of a study of clips, after its thresholds or its scores are known.

`shown` has what the records say of each clip, `offsets` the offsets that satisfy people, and `models` the model of
natural video. `pipeline` runs them.
"""
