"""The one measuring engine. A kind says what to apply and what to read, and all else happens here.

Start with `sweep.py`, which has the words that a kind uses, and then `loop.py`, which carries sweeps out:

1. `probe.py` finds the tones at a harmless level, and learns the gain.
2. A level policy says where to go next: `stepped.py`, `held.py` or `found.py`.
3. `in_view.py` gets there by the rules of `rising.py`, and reads the point. On a PIM bench `behind_filter.py` does.
4. `closing.py` checks that the analyzer, the sources and the path have not misled.

`plan.py` works out beforehand what the sweeps will ask of the bench, and `manual.py` lends the same parts to a script.
"""
