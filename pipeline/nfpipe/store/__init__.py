"""The output folder: atomic writes, netCDF files, fingerprints and the record of runs."""
