"""An approximate inverse of H − μ, for the minimiser and the eigensolver."""

from collections.abc import Sequence

import numpy as np

from ..arrays import Array
from ..hamiltonian import Hamiltonian
from ..numerics import loops
from ..operators import Wave
from .ground.constraint import peak

# The preconditioner treats this multiple of the state's scale of energy as small.
ALPHA = 3.0
# A local repulsion that W holds counts for less, with this multiple.
ALPHA_OF_REPULSION = 0.3
# A local term's potential is about this multiple of its energy for each particle: 2 for a contact term, and 2.5 for
# Lee–Huang–Yang's.
DEGREE = 2.2
Groups = Sequence[list[int]]


class Preconditioner:
    """The preconditioner is D (α − ½Δ)⁻¹ D + (1 − D²)/(α + W + T), with D² = α/(α + W), in place of (α + W − ½Δ)⁻¹.

    W is the height of the total potential above the chemical potential, α an energy of the state, and T half the
    largest kinetic energy on the mesh. The first part is after Antoine, Levitt and Tang (2017). It is far too small for
    short waves inside a wall or a barrier, and the second part serves those. A strong Rabi matrix is a part of W, in
    the basis of its own eigenvectors.

    A real change of a real state changes the density, which a local repulsion resists. For such a change W also holds
    that repulsion's potential. Then α can be small, and the soft changes where the density is low converge far sooner.
    """

    def __init__(
        self,
        hamiltonian: Hamiltonian,
        state: Wave,
        levels: Sequence[float],
        scale: float,
        groups: Groups,
        *,
        of_density: bool,
    ) -> None:
        """`groups` are the components that the Rabi matrix joins. Collective."""
        self._dispersion = hamiltonian.dispersion
        self.alpha = max(ALPHA * scale, _scale_of_the_kernels(hamiltonian, state))
        weights = hamiltonian.total_potential(state)
        offsets = np.zeros(len(levels))
        self._basis = None
        repulsion = None
        if of_density and hamiltonian.has_only_potentials and hamiltonian.local_interactions:
            repulsion = hamiltonian.local_potential(state)
            psi = state.psi.ravel()
            np.maximum(repulsion, 0, out=repulsion)
            grid = hamiltonian.grid
            mean = grid.total(loops.weighted_mass(repulsion.ravel(), psi)) * grid.cell_volume / grid.inner(psi, psi)
            self.alpha -= (ALPHA - ALPHA_OF_REPULSION) * min(mean / DEGREE, scale)
        if hamiltonian.has_a_uniform_matrix:
            offsets, self._basis = _dressed_basis(hamiltonian, state, weights, self.alpha, groups)
        if self._basis is not None:
            weights = np.tensordot(np.abs(self._basis.T) ** 2, weights, 1)
        if hamiltonian.frame.rotates:
            weights -= hamiltonian.frame.centrifugal_potential()
        split = hamiltonian.grid.split
        repulsions = split(weights if repulsion is None else repulsion)
        for own, level, repelling in zip(split(weights), np.subtract(levels, offsets), repulsions, strict=True):
            loops.to_weights(own.ravel(), level, repelling.ravel(), float(repulsion is not None), self.alpha)
        self._weights = weights
        if hamiltonian.space.sampling.takes_means:
            self._round_the_jumps(hamiltonian)

    def _round_the_jumps(self, hamiltonian: Hamiltonian) -> None:
        """Smooth D, since a jump of it would give a smooth vector short waves.

        A state falls off in a wall over a length that W sets.
        """
        least = hamiltonian.grid.lowest(self._weights)
        energy = min(self.alpha / least**2, self._dispersion.largest) / 5
        roots = np.sqrt(np.sqrt(self._weights))
        hamiltonian.free_dispersion.apply_function(roots, roots, lambda kinetic: 1 / (1 + kinetic / energy))
        self._weights = np.maximum(np.square(roots**2), least)

    def __call__(self, vector: Array, gain: float = 1.0) -> None:
        """Apply the preconditioner in place. Collective."""
        if self._basis is not None:
            _transform(self._basis.conj().T, vector)
        smooth = self._weights * vector
        self._dispersion.apply_function(smooth, smooth, lambda kinetic: 1 / (self.alpha + kinetic))
        loops.blend(
            vector.ravel(), smooth.ravel(), self._weights.ravel(), self.alpha, self._dispersion.largest / 2, gain
        )
        if self._basis is not None:
            _transform(self._basis, vector)


def _scale_of_the_kernels(hamiltonian: Hamiltonian, state: Wave) -> float:
    """Return the energy that the state's own scale leaves out. In a nearly uniform gas it is by far the larger one.

    At a quarter of the peak density it stays below that scale in a droplet, whose descent it would only slow.
    """
    operator = hamiltonian.nonlocal_operator
    if not (operator and hamiltonian.feels_nonlocal_potential):
        return 0.0
    return operator.scale(peak(hamiltonian.grid, state.psi) ** 2 / 4)


def _dressed_basis(
    hamiltonian: Hamiltonian, state: Wave, potentials: Array, alpha: float, groups: Groups
) -> tuple[Array, Array | None]:
    """Return the Rabi matrix's diagonal in a basis, and that basis as columns, or None if it is the components' own.

    A group takes its eigenvectors where its couplings outweigh the differences between its potentials. Collective.
    """
    mixing = hamiltonian.uniform_matrix(0.0)
    grid = hamiltonian.grid
    if not mixing.imag.any():
        mixing = mixing.real
    offsets = mixing.diagonal().real.copy()
    basis = np.eye(len(mixing), dtype=mixing.dtype)
    for group in groups:
        block = mixing[np.ix_(group, group)]
        coupling = np.abs(block - np.diag(block.diagonal())).max()
        if coupling > alpha / 2:
            density = (np.abs(state.psi[group]) ** 2).sum(axis=0)
            spread = grid.integrate(density * np.ptp(potentials[group], axis=0)) / grid.integrate(density)
            if coupling > spread / 2:
                offsets[group], basis[np.ix_(group, group)] = np.linalg.eigh(block)
    is_dressed = np.count_nonzero(basis) > len(basis)
    return offsets, (basis if is_dressed else None)


def _transform(matrix: Array, vector: Array) -> None:
    flat = vector.reshape(len(matrix), -1)
    loops.add_mixture(flat, np.ascontiguousarray(matrix - np.eye(len(matrix)), flat.dtype), flat, 0, flat.shape[1])
