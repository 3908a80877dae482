"""Sleep, wake and off-wrist: an HSMM of the day, and another of the awakenings within its sleep."""
