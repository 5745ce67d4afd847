"""What stored numbers mean as I and Q, and whether they look like what they are said to be."""
