"""What a recording or a feed holds, and whether Kronecker STAP suits it."""
