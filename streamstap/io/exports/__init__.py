"""Reports and tracks in the formats of other programs: STANAG 4607, GeoJSON, KML and CSV."""
