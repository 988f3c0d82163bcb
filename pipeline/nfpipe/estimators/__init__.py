"""The localization methods. They see snapshots and the array, and never the truth.

`contract.py` says what a method is, `registry.py` lists them, and `batches.py` runs one.
"""
