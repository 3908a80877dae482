"""The studies of the five papers, run again."""
