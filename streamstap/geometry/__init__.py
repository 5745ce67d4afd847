"""WGS 84, local frames, the platform's track, and range and azimuth to a place on the ground."""
