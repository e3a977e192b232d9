"""A swept spectrum analyzer as a receiver.

Start with `receiver.py`. It takes the attenuation from `attenuator.py`, with its errors from `switching.py`; the noise
and any spur from `noise_floor.py`; and a line's RBW and time from `acquisition.py`, or a band's from
`channel_power.py`. `analyzer_imd.py` keeps the analyzer's own products out, and `search.py` finds a tone.
"""
