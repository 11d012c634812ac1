"""Signal processing: arrays in, numbers out. No I/O, clock or settings."""
