"""The same models fitted to each subject separately, and pooled. See docs/reference/cohorts.md."""
