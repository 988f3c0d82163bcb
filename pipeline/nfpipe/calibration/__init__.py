"""Learning an array from runs whose sources stand at known positions."""
