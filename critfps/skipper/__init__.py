"""The frame skipper. It decides which frames of a stream to send, works on arrays, and knows nothing of files.

`decisions.FrameSkipper` checks a frame (`frames`, `timestamps`) and hands it to its mode (`modes`). The mode gets the
speed from `estimator.SpeedEstimator`, looks up the critical rate (`rates`), and decides. A caller may give the speed
itself, or motion vectors (`vectors`). All tuned values are in `tuning`.

How the estimator finds the speed
---------------------------------
For each frame, but for some that are sent anyway in steady motion:

1. It builds an image pyramid (`pyramid`), and subtracts the previous picture, allowing for noise and flicker
   (`differences`).
2. It detects changes and sudden events (`change_detection`). A frame that is no duplicate joins the `history`.

About 30 times a second, and if possible in a frame that is skipped (`schedule`):

3. `measurement` pairs the newest picture with an earlier one, going further back if too little has changed. It may
   also try the chroma, or half the size.
4. `compensation` explains that pair's difference by motion. It tracks changed `points` with Lucas-Kanade (`tracking`),
   fits the camera's pan, zoom and rotation with RANSAC (`global_motion`), and tracks the peaks of the residual as
   objects. Exhaustive `block_matching` finds small fast objects, and resolves periodic textures. Long shifts that may
   be chance matches are rejected.
5. `peak_motion` takes the fastest shift: the global motion's in a corner of the picture, or the fastest object's.
6. `estimator` divides that shift by its time, and reports the highest speed of the last 110 ms, in degrees a second.

The speed is 0 if only noise and light have changed. It is None, for unknown, in the first frames, after a cut or at
the onset of a change, and whenever no motion explains a clear change.
"""
