"""Past one machine: shards of a swath, and many streams, on the workers of a Dask cluster."""
