"""Reading the levels of spectral lines, each already checked.

`lines.py` is what is asked and what comes back. `swept` answers with a swept spectrum analyzer, and nothing outside it
knows of attenuators or resolution bandwidths.
"""
