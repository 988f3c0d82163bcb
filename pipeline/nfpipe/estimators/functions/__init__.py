"""A plain Python function as a method: what it is given, what it returns, and how it is found."""
