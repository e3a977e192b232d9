"""Pure maths that the kinds share: from readings against the drive to slopes, intercepts, compression and models.

Start with `series.py`, whose `Series` is what every fit takes, and `regression.py`, which solves every linear fit.
`screening.py` takes out what is not the device's. `gain.py` and `compression.py` fit one tone, and `two_tone.py` fits
two. `amplifier_fit.py` and `passive_fit.py` make the models that `prediction` uses.
"""
