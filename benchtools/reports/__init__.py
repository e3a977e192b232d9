"""How figures are shown: the page's frame, the plots' style, and figures in words.

Start with `section.py`, the block that both the terminal and a page show. Each kind makes its own sections.
"""
