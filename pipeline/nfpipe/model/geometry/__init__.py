"""Where the elements are and where a source may be, in wavelengths from the array's centre."""
