"""Stored calibrations, as localization uses them."""
