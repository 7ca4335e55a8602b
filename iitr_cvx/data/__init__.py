"""Read tables, check a study, and turn its columns into numbers."""
