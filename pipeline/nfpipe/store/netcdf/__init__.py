"""`Group` models to and from netCDF-4 files.

This uses h5py directly, because a campaign would spend longer in a netCDF library than in the
estimators. The tests hold the files to netCDF4 and to h5netcdf, in both directions.
"""

from nfpipe.store.netcdf.conventions import attributes, variable_attributes
from nfpipe.store.netcdf.reader import Stored, load
from nfpipe.store.netcdf.writer import save

__all__ = ["Stored", "attributes", "load", "save", "variable_attributes"]
