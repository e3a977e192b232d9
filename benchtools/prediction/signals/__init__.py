"""One modulated signal through a device: ACLR, spectral regrowth, EVM, and the backoff for a limit on any of them.

`catalogue.py` names the signals, `waveforms.py` makes their samples and `recordings.py` takes a user's. `spectra.py`
sends them through a model, `ratios.py` reads the figures off that, and `linearity.py` gives the answers.
"""
