"""The paper's Algorithm 1 written out on the dense matrix, and simulated clutter to try it on."""

import numpy as np


def gaussian(rng, *shape):
    return (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / np.sqrt(2)


def clutter(rng, count, spatial_root, temporal_root, noise=0.1):
    """Return snapshots whose covariance is A ⊗ B + noise² I, for A and B given by their roots."""
    sources = gaussian(rng, count, spatial_root.shape[1], temporal_root.shape[1])
    ground = spatial_root @ sources @ temporal_root.T
    return ground + noise * gaussian(rng, *ground.shape)


def sample_covariance(snapshots, weights=None):
    rows = snapshots.reshape(len(snapshots), -1).astype(complex)
    weights = np.ones(len(rows)) if weights is None else weights
    return (rows.T * weights) @ rows.conj() / weights.sum()


def misfit(covariance, factors):
    return np.linalg.norm(covariance - np.kron(factors.spatial, factors.temporal)) ** 2


def truncated(matrix, rank):
    values, vectors = np.linalg.eigh(matrix)
    return (vectors[:, -rank:] * values[-rank:]) @ vectors[:, -rank:].conj().T


def algorithm_1(covariance, p, spatial_rank, temporal_rank, iterations=60):
    """Return A ⊗ B after so many iterations from the rearranged-SVD start."""
    q = len(covariance) // p
    blocks = {(i, j): covariance[i * q : (i + 1) * q, j * q : (j + 1) * q] for i, j in np.ndindex(p, p)}
    rearranged = np.array([block.ravel() for block in blocks.values()])
    a = np.linalg.svd(rearranged, full_matrices=False)[0][:, 0].reshape(p, p)
    a *= abs(a.trace()) / a.trace()
    for _ in range(iterations):
        r_b = sum(a[at].conj() * block for at, block in blocks.items()) / np.linalg.norm(a) ** 2
        b = truncated(r_b, temporal_rank)
        r_a = sum(b[s, t].conj() * covariance[s::q, t::q] for s, t in np.ndindex(q, q))
        a = truncated(r_a / np.linalg.norm(b) ** 2, spatial_rank)
    return np.kron(a, b)
