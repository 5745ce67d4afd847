"""From pulse blocks to whole CPIs."""
