"""The four methods of Ebadi et al. (arXiv:2408.07202), and their grids."""
