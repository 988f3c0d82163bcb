"""The five localization methods. They see snapshots and hardware, never the truth."""
