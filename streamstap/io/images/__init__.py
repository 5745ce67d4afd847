"""The files that an image is made from, and those that it is saved in."""
