"""The method `ml`. Start reading at `estimator.py`."""
