"""A lab's own script, on a bench that `open_bench` lends it. No procedure file can ask for this kind.

`api/scripting.py` is what the script holds, and `engine/manual.py` sets its tones and reads its lines.
"""
