"""Figures, each described once and then written as SVG for a page, and as PDF and CSV for a paper.

`panel` describes, `drawing` lays a panel out as plain `shapes`, and `svg` and `pdf` only copy
those shapes out. Matplotlib writes the PDF alone: importing it and solving its layouts would take
twice as long as all the rest of a run.
"""
