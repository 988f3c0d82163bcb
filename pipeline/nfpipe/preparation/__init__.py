"""Getting an export ready: what `nfpipe inspect` shows and what `nfpipe init` drafts."""
