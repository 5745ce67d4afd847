"""Plain values: pulses, reports, previews, config, shards and errors."""
