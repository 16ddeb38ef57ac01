"""The automatic mode's choices for one channel.

`channel.py` gives the order: take a sample (`sampling`), find its defects and its noise (`survey`),
predict a choice (`start`), improve it (`search`, along `directions`, by the `risk` on `crops`), and
`check` the outcome. `doubts.py` adds the notes about the noise model.
"""
