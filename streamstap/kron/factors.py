"""The result of LR-Kron: a covariance A ⊗ B, held as the eigenpairs of its two factors."""

import numpy as np
from msgspec import Struct

from streamstap.model.arrays import ComplexArray, FloatArray


class KronFactors(Struct, frozen=True, kw_only=True, eq=False):
    """A spatial factor A, p × p with ‖A‖_F = 1, and a temporal factor B, q × q, which carries the scale.

    Each basis has orthonormal columns, one for each of its values, which are positive and descend. There
    are fewer than the rank asked for where the data hold fewer directions, and none for all-zero data.
    ``objective_history`` is ‖S − A ⊗ B‖²_F at the start and after each of the ``iterations``.
    """

    spatial_basis: ComplexArray
    spatial_values: FloatArray
    temporal_basis: ComplexArray
    temporal_values: FloatArray
    iterations: int = 0
    objective_history: tuple[float, ...] = ()

    @property
    def spatial(self) -> ComplexArray:
        """The matrix A, formed on request."""
        return _matrix(self.spatial_basis, self.spatial_values)

    @property
    def temporal(self) -> ComplexArray:
        """The matrix B, formed on request."""
        return _matrix(self.temporal_basis, self.temporal_values)

    @property
    def objective(self) -> float | None:
        """‖S − A ⊗ B‖²_F. A streaming refit does not pay for it, and gives None."""
        return self.objective_history[-1] if self.objective_history else None


class RegionFactors(KronFactors, frozen=True, kw_only=True, eq=False):
    """A streaming fit, which also keeps all p eigenpairs of the last R_A.

    ``channel_basis`` is unitary and starts with ``spatial_basis``; ``channel_values`` starts with
    ``spatial_values`` and goes on down, on the same scale.
    """

    channel_basis: ComplexArray
    channel_values: FloatArray


def _matrix(basis: ComplexArray, values: FloatArray) -> ComplexArray:
    matrix = (basis * values) @ basis.conj().T
    return np.asarray((matrix + matrix.conj().T) / 2)
