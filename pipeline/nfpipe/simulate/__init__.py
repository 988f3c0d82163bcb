"""Synthetic and NEC-2 scenes, export folders made from them, and Monte Carlo studies."""
