"""Time gating: keeps the first arrival of a sweep, and drops the echoes. Start at `gate.py`."""
