"""Geometry, steering, coupling and bounds: arrays in, arrays out, lengths in wavelengths."""
