"""An amplifier or a converter: gain, compression, OIP3, LF, a model, the backoff and efficiency.

Start with `kind.py`. `planning.py` says what is applied and read, and `analysis.py` makes the figures in `results.py`.
"""
