"""One HSMM for all the subjects of a study, whose parameters vary about a regression. See docs/studies.md."""
