"""SAR images: range profiles, a grid on the ground, and backprojection from the one to the other."""
