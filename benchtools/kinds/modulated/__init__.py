"""A modulated signal from a vector generator: ACLR and regrowth against level, with a prediction laid over them.

Start with `kind.py`. `playing.py` makes the waveform, and `bands.py` says where its spectrum is read.
"""
