"""Time and place: gpsd, sample count to UTC, geodesy."""
