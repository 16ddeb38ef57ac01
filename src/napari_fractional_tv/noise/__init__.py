"""The noise: its model, its measurement and its stabilisation.

The image is cut into small blocks, and each block is taken to the cosine basis. There the variance
of the noise is a product of three factors::

    curve(the block's mean) * spectrum(the frequency) * local_factor(the block's place)

The noise is what all blocks share. The specimen adds power that differs from block to block.

Reading order
-------------
1. `model`: the result, a `NoiseModel`.
2. `estimate`: the way from an image to that result.
3. `blocks`: the data that are fitted. `screening` leaves out the blocks that would mislead.
4. `fit`: the loop that fits one form. `mixture` is its likelihood. `curve` with `bins`, `spectrum`
   and `unevenness` each update one of the three factors.
5. `selection`: the choice between forms. `texture` has its rules about specimens that look like
   noise, and `conversion` turns the chosen fit into a `NoiseModel`.
6. `planes`, `repeats` and `flicker`: stacks, enlarged images and coarsely rounded images.
7. `stabilise` and `level`: how the denoiser uses the model.

`filters` holds small tools that other packages use too.

Terms
-----
form
    The kind of spectrum (white, blurred or free), and whether the noise is even or uneven.
level
    The standard deviation of the noise at one place, over the one that the model gives for that
    brightness. It is 1 for even noise. The word has no other meaning in this package's code.
local factor
    The same for the variance of a block: the square of its level.
quantisation step
    The distance between two neighbouring values that a pixel can have; 1 for most integers.
slabs
    An array ``(N, planes, Y, X)`` with N samples of consecutive planes.
"""
