"""From reports to tracks, with Stone Soup."""
