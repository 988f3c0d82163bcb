"""The stages over many runs: what is out of date, and the processes that redo it."""
