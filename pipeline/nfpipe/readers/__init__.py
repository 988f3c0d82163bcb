"""One module for each file format, from file to typed records. Readers know no antenna arrays."""
