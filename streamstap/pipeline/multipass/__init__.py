"""Multipass STAP: movers and static changes in repeat passes. docs/guide/repeat-passes.md shows its use.

1. Each pass is compressed, aligned and transformed as a single pass is.
2. In each region the passes are stacked as channels, and LR-Kron is fitted to the CPI in hand with one
   spatial rank for each pass. This is the multipass STAP of a draft section in the paper's source.
3. The clutter subspace is projected out, and then the leak of each bin's own channel errors. A CFAR on what
   is left of each pass finds its movers.
4. The coordinates in that subspace are each pass's ground image. Consecutive images are matched in gain and
   phase and subtracted, which leaves 1 − coherence of the ground. A CFAR on the difference finds changes.
5. A change must also alter its cell's power by 3 dB, and the brighter pass says whether it arrived or left.
   If that pass also has power outside the clutter subspace there, it is a mover instead.

The paper compares magnitudes after the filter, but the filter removes a parked object with the ground; hence
steps 4 and 5. Its temporal projection is left out, since it would remove movers in the ground's Doppler band.
"""
