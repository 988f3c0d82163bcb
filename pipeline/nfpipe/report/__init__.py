"""Estimates against truth, for the terminal, CSV, JSON, LaTeX and HTML."""
