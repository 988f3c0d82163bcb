"""The former name of `run_files`."""

from nfpipe.exports.run_files import MANIFEST_NAME, RunFiles, natural_key

__all__ = ["MANIFEST_NAME", "RunFiles", "natural_key"]
