"""Monte Carlo studies: the paper's, and a user's own."""
