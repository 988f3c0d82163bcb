"""A source among echoes that no gate can separate. Start at `locating.py`."""
