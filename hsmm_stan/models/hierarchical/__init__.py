"""One HSMM for all the subjects of a study, whose parameters vary about a regression. See docs/reference/studies.md."""
