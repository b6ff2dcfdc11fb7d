"""Turn the clips that a study names into frames that can be shown.

`footage` opens and checks a clip. `content` and `versions` measure it, `measuring` puts the results into the study,
and `cache` keeps them and the decoded frames on disk. `rates` needs no clip, and says what a display can show of one.
"""
