"""Scenes out to a program in another language, and its estimates back in."""
