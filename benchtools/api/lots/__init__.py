"""A production lot: one serial after another, kept as a record, with its yield.

Start with `testing.py`, which adds a part. `keeping.py` keeps the record in step with the run folders, and
`summary.py` works the yield out from that record alone.
"""
