"""Choosing a carrier plan's frequencies and powers.

Start with `optimize.py`. `search.py` moves carriers among the places that `placement.py` allows, by the quick measure
in `measure.py`. The full predictor then judges the finalists, in `judging.py`, and `powers.py` shares the power.
`worth.py` gives the answer.
"""
