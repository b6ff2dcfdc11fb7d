"""The analysis of ratings. Start at `pipeline.analyse_ratings`.

A *stimulus* is one set at one level, under one condition. `scores` gives each stimulus a score, and `curves` turns a
set's scores into the level that loses a stated number of points. `panel` holds the scores of everyone, or of one
group, and `rated_sets` finds its levels. `models` then fits the plane through those levels.
"""
