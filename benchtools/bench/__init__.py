"""The rack as one safe instrument. Nothing outside this package can raise a level.

Start with `bench.py`, which joins four parts: `permit.py` says what may be applied, by `limits.py` and the gain so far;
`sources.py` applies it; `recovery.py` recovers from a fault; and `off` gets RF off.
"""
