"""From an export folder and its manifest to validated cubes."""
