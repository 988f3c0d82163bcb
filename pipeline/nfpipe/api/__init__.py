"""The Python front door. Import these functions from `nfpipe` itself."""
