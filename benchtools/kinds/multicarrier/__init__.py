"""C/I under many carriers: single products on a Golomb ruler, the IM in a notch, or each carrier of a plan.

Start with `kind.py`. `layouts.py` places equal carriers, and `combs.py` those of a plan.
"""
