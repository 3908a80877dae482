"""Raw accelerometers: each format gives a stream of samples, which is calibrated and summed up in epochs."""
