"""The output folder: atomic writes, netCDF files, fingerprints and the ledger of runs."""
