"""Reports in the formats of other programs: STANAG 4607, GeoJSON and CSV."""
