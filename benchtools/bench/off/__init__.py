"""Getting RF off, on every way out.

Start with `shutdown.py`, which also puts the instruments' settings back. `watchdog.py` covers a process that is killed,
and `lock.py` and `all_off.py` are behind `benchtools off`.
"""
