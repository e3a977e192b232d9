"""The kinds of measurement. Each has a folder with its schema, its sweeps, its analysis and its report.

Start with `kind.py`, which says what a kind supplies, and `table.py`, which names them all. No code outside this
package asks which kind it has. In each folder, `kind.py` joins the parts. A kind only says what to apply and what to
read: `engine` measures it, and `verdict.py` allows for the bench's faults and judges `[spec]`.
"""
