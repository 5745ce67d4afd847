"""Multipass STAP: movers and static changes in repeat passes. docs/multipass.md has the method."""
