"""Passive IM: a part's acceptance test, the set-up's `residual`, and the check on a known `standard`.

Start with `kind.py`. The three share `planning.py`, and each has its own function in `analysis.py`. `checks.py` says
when a test is too broken to judge a part.
"""
