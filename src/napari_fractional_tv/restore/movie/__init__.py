"""Denoises a window of frames together, with all that repeats in it.

Read the files in this order:

1. `solve.py` denoises each frame by itself, and hands the `Frames` of `frames.py` on.
2. `window.py` is the outline of all that follows.
3. `shifts.py` aligns the frames.
4. `components.py` splits off the mean and the strongest changes, and `component_image.py` denoises
   their images.
5. `low_rank.py` and `motion.py` estimate the other changes, each in its own way.
6. `mix.py` mixes all estimates, in the shares that `estimates.py` finds. For that it needs their
   degrees of freedom, which `freedom.py` gives for the frames that were denoised alone.
7. `safeguards.py` gives back what the raw data prove. For the activity of cells it calls
   `activity.py`, which takes traces at the `places.py`, weighs their spectra with `band_gains.py`,
   and keeps their `onsets.py` sharp.

`spectrum.py` gives the noise's power at each frequency to all of them.
"""
