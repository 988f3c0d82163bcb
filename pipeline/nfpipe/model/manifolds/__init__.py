"""What the ports see from a place: a coupled spherical wave, patterns, or a calibration."""
