"""The kinds of data that can hold what the array received."""
