"""Settings, checked once at the door."""
