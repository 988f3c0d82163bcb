"""Far-field files. Each reader only parses, and `sphere` puts the samples on one grid."""
