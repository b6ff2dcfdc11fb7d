"""The frame skipper. It decides which frames of a stream to send, works on arrays, and knows nothing of files.

`decisions.FrameSkipper` checks a frame (`frames`, `timestamps`) and hands it to its mode (`modes`). The mode gets the
speed from `estimator.SpeedEstimator`, looks up the critical rate (`rates`), and decides. A caller may give the speed
itself, or motion vectors (`vectors`). Greedy mode needs no speed. The tuned values are in `tuning`.

How the estimator finds the speed
---------------------------------
In each frame (except that in steady motion, a frame that is sent anyway may be bypassed):

1. It builds an image `pyramid`, and subtracts the previous picture, allowing for noise and flicker (`differences`).
2. It detects changes and sudden events (`change_detection`). A frame that is no duplicate joins the `history`.

About 30 times a second, at least in every eighth frame, and after an event, if possible in a frame that is
skipped (`schedule`):

3. `measurement` pairs the newest picture with an earlier one, going further back if too little has changed. It also
   tries the chroma where only that has changed, and half the size if the full size fails.
4. `compensation` explains that pair's difference by motion. It tracks changed `points` with Lucas-Kanade (`tracking`),
   fits the camera's pan, zoom and rotation with RANSAC (`global_motion`), and tracks the peaks of the residual as
   objects. Exhaustive `block_matching` finds small fast objects, and resolves periodic textures. Long shifts that may
   be chance matches are rejected.
5. `peak_motion` takes the larger of two shifts: the global motion's in the picture's fastest corner, and the fastest
   object's. It measures a short shift again, against an older picture.
6. `estimator` divides the shift by its time, and reports the highest speed of the last 110 ms, in degrees a second.

The speed is 0 if only noise and light have changed. It is None, for unknown, in the first frames, after a cut or at
the onset of a change, and whenever no motion explains a clear change.

Terms
-----
frame    What the caller pushes. Frames come one *period* of the capture rate apart, unless some are dropped.
picture  What a frame shows. A slow source, such as a 60 Hz screen that is captured at 240 Hz, shows each of its
         pictures in several frames. All but the first are *duplicates*.
key      A frame that is sent at once, outside the steady cadence. This is the thesis's term, and not a codec's I-frame.
step     The difference between a picture and the one before it.
lag      How many pictures back in the history the earlier picture of a pair lies.
level    The unit of luma and chroma, which run from 0 to 255.
cell     A square of 4 x 4 pixels, over which differences are averaged.
patch    A square of 16 x 16 pixels, which is tracked. A *track* is a patch's place and its shift.
tile     One of the 24 parts of the picture that tell scattered change from local change.
"""
