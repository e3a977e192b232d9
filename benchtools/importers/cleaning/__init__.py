"""Finding what in a user's file is not the device's, leaving it out, and naming it: floors, glitches, steps, clipping.

A run folder keeps a file's readings as they were, so this is done at each analysis, through `FILES`.
"""

from benchtools.fitting.screening import Screening
from benchtools.importers.cleaning.floors import less_hidden_floor
from benchtools.importers.cleaning.products import clean_passive_product, clean_two_tones
from benchtools.importers.cleaning.tone import clean_tone

FILES = Screening(clean_tone, clean_two_tones, clean_passive_product, less_hidden_floor)
