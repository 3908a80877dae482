"""What the command line, the report and cohorts share on the way from a file to fits. Internal."""
