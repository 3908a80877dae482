"""Whether fits are right, by calibration and against outside records."""
