"""A modulated signal from a vector generator: ACLR and regrowth against level, with a prediction laid over them.

Start with `kind.py`. `planning.py` makes the waveform, and says which channels are read.
"""
