"""The physics of the Bogoliubov modes."""

from itertools import product

import numpy as np
import pytest

import parnlse as pn
import reference


def trap(*x):
    return sum(a**2 for a in x) / 2


def vortex(charge):
    return lambda x, y: (x + 1j * y) ** charge * np.exp(-trap(x, y) / 2)


def modes_of(model, count, guess=None, **keys):
    return pn.excitations(model, pn.ground_state(model, guess, **keys), count)


def test_round_states_have_their_degenerate_modes():
    contact, expected = reference.CONTACT_MODES
    found = modes_of(pn.Model(pn.Grid(12, (128, 128)), potential=trap, contact=contact), 7)
    assert found.frequencies == pytest.approx(expected, abs=1e-6)
    beta, expected = reference.COULOMB_MODES
    found = modes_of(pn.Model(pn.Grid(8, (64, 64)), potential=trap, interaction=pn.Coulomb(), beta=beta), 7)
    assert found.frequencies == pytest.approx(expected, abs=1e-6)
    assert (found.warnings, found.growth_rates.any(), found.u.imag.any()) == ([], False, False)
    norms = np.tensordot(found.u, found.u, [(1, 2)] * 2) - np.tensordot(found.v, found.v, [(1, 2)] * 2)
    assert norms * found.grid.cell_volume == pytest.approx(np.eye(7), abs=1e-8)


@pytest.mark.parametrize("rotation", [0, pytest.param(0.45, marks=pytest.mark.long)])
def test_a_vortex_lowers_the_energy_unless_the_trap_rotates(rotation):
    contact, modes = reference.VORTEX_MODES
    model = pn.Model(pn.Grid(8, (100, 100)), potential=trap, contact=contact, rotation=rotation)
    found = modes_of(model, 14 if rotation else 6, vortex(1))
    assert (found.frequencies[0] < 0) == (rotation == 0)
    for m, frequency in modes:
        assert np.abs(found.frequencies - (frequency - m * rotation)).min() < 1e-6


def test_a_double_vortex_splits():
    contact, frequency, rate = reference.DOUBLE_VORTEX
    found = modes_of(pn.Model(pn.Grid(8, (64, 64)), potential=trap, contact=contact), 5, vortex(2))
    (index,) = np.flatnonzero(found.growth_rates)
    assert (found.frequencies[index], found.growth_rates[index]) == pytest.approx((frequency, rate), abs=1e-6)
    assert list(found.frequencies) == sorted(found.frequencies)


@pytest.mark.long
def test_a_soliton_breathes_and_its_translations_are_left_out():
    found = modes_of(pn.Model(pn.Grid(44, (60,) * 3), interaction=pn.Coulomb(), beta=-4 * np.pi), 1)
    assert found.frequencies == pytest.approx([reference.SOLITON_BREATHING_MODE], abs=1e-6)


def test_the_dipole_modes_of_tilted_dipoles_have_the_traps_frequencies():
    omegas = np.array([1, 1.13, 1.31])
    model = pn.Model(
        pn.Grid(6.4 / np.sqrt(omegas), (36, 36, 36)),
        potential=lambda *x: trap(*(w * a for w, a in zip(omegas, x, strict=True))),
        interaction=pn.Dipolar((1, 2, 3)),
        beta=2,
        contact=3,
    )
    assert modes_of(model, 3).frequencies == pytest.approx(omegas, abs=1e-8)


def periodic(grid, kernel, **terms):
    return pn.Model(grid, interaction=pn.Convolution(grid, kernel, "fft"), **terms)


def wavenumbers(grid):
    steps = np.array(list(product(range(-5, 6), repeat=grid.dimension)))
    return np.linalg.norm(steps[steps.any(axis=1)] * np.pi / grid.half_width, axis=1)


@pytest.mark.parametrize("beta", [3, -2.2])
def test_a_uniform_gas_follows_its_dispersion_relation_or_grows(beta):
    grid, density = pn.Grid((4, 3), (16, 15)), 0.7
    model = periodic(grid, pn.Yukawa(0.5), beta=beta, contact=1, lhy=0.2)
    found, k = pn.excitations(model, density**0.5, 12), wavenumbers(grid)
    squares = np.sort(k**2 / 2 * (k**2 / 2 + 2 * density * (1 + 0.3 * density**0.5 + beta / (k**2 + 0.25))))[:12]
    assert np.sort(found.frequencies**2 - found.growth_rates**2) == pytest.approx(squares, abs=1e-10)
    assert found.growth_rates.any() == (beta < 0)


def test_a_uniform_mixture_has_two_branches():
    grid, masses, densities = pn.Grid(5, 32), np.array([1, 2.5]), np.array([0.8, 0.3])
    contact, charges = np.array([[2, 0.7], [0.7, 1]]), np.array([1, -1.5])
    terms = {"particle_mass": masses, "charge": charges, "contact": contact, "beta": 0.4}
    found = pn.excitations(periodic(grid, pn.Laplace(), components=["a", "b"], **terms), list(np.sqrt(densities)), 10)
    expected = []
    for k in wavenumbers(grid):
        free = np.diag(k**2 / 2 / masses)
        pressure = (contact + 0.4 * np.outer(charges, charges) / k**2) * np.sqrt(np.outer(densities, densities))
        expected += list(np.sqrt(np.linalg.eigvals(free @ (free + 2 * pressure))))
    assert found.frequencies == pytest.approx(sorted(expected)[:10], abs=1e-10)


def dense_problem(grid, psi, potentials, contact, rabi, rotation, kernel):
    """The matrix of the Bogoliubov equations, built with NumPy alone."""
    (nx, ny), count, psi = grid.points, len(contact), psi.ravel()
    x, y = (a.ravel() for a in np.meshgrid(*grid.axes, indexing="ij"))

    def of_k(function, axis):
        n = grid.points[axis]
        matrix = np.fft.ifft(
            function(2 * np.pi * np.fft.fftfreq(n, grid.spacing[axis]))[:, None] * np.fft.fft(np.eye(n), axis=0), axis=0
        )
        return np.kron(matrix, np.eye(ny)) if axis == 0 else np.kron(np.eye(nx), matrix)

    single = (of_k(np.square, 0) + of_k(np.square, 1)) / 2 - rotation * (
        x[:, None] * of_k(np.array, 1) - y[:, None] * of_k(np.array, 0)
    )
    nonlocal_part = np.array([kernel(unit.reshape(nx, ny)).ravel() for unit in np.eye(nx * ny)]).T
    interaction = np.kron(contact, np.eye(nx * ny)) + np.kron(np.ones((count, count)), nonlocal_part)
    local = np.concatenate([v(x, y) for v in potentials]) + interaction @ np.abs(psi) ** 2
    h = np.kron(np.eye(count), single) + np.diag(local) + np.kron(rabi, np.eye(nx * ny))
    h -= np.vdot(psi, h @ psi).real / np.vdot(psi, psi).real * np.eye(psi.size)
    a, b = h + psi[:, None] * interaction * psi.conj(), psi[:, None] * interaction * psi
    return np.block([[a, b], [-b.conj(), -a.conj()]])


@pytest.mark.parametrize(
    ("rabi", "rotation", "guess"),
    [
        ([[0]], 0, None),
        ([[0]], 0, lambda x, y: y * np.exp(-trap(x, y))),
        ([[0]], 0.4, None),
        ([[0.2, 0.3], [0.3, 0]], 0, None),
        ([[0, 0.3j], [-0.3j, 0]], 0.2, None),
    ],
)
def test_a_small_grid_agrees_with_dense_matrices(rabi, rotation, guess):
    grid, count = pn.Grid((5, 4), (15, 13)), len(rabi)
    potentials = [lambda x, y: trap(x, 1.4 * y) + 0.3 * np.sin(x), lambda x, y: trap(x - 0.4, 1.2 * y)][:count]
    contact, kernel = np.array([[9, 4], [4, 6]])[:count, :count], pn.Convolution(grid, pn.Dipolar((1, 0, 1), 0.6))
    terms = {"potential": potentials, "contact": contact, "rabi": rabi, "rotation": rotation}
    model = pn.Model(grid, components=["a", "b"][:count], interaction=kernel, beta=1, **terms)
    found = modes_of(model, 7, guess, starts=2)
    matrix = dense_problem(grid, found.psi, potentials, contact, rabi, rotation, kernel)
    values, vectors = np.linalg.eig(matrix)
    norms = np.repeat([1, -1], len(matrix) // 2) @ np.abs(vectors) ** 2
    growing = values[(values.imag > 1e-4) & (values.real > -1e-8)]
    steady = np.sort(values[(np.abs(values.imag) < 1e-8) & (norms > 0) & (np.abs(values) > 1e-4)].real)
    expected = [*growing, *steady[: 7 - len(growing)]]
    ours = found.frequencies + 1j * found.growth_rates
    assert np.sort_complex(ours.round(10)) == pytest.approx(np.sort_complex(np.round(expected, 10)), abs=1e-8)
    for value, u, v in zip(ours, found.u, found.v, strict=True):
        mode = np.ravel([u, v])
        assert np.linalg.norm(matrix @ mode - value * mode) < 1e-6 * np.linalg.norm(mode)


def test_an_excited_state_of_the_oscillator_has_a_negative_and_a_free_mode():
    found = modes_of(pn.Model(pn.Grid(8, (48, 48)), potential=trap), 8, vortex(1))
    assert found.frequencies == pytest.approx([-1, 1, 1, 1, 2, 2, 2, 2], abs=1e-9)


def test_the_upper_dressed_state_has_a_ladder_of_negative_modes():
    model = pn.Model(pn.Grid(9, 64), components=["a", "b"], potential=trap, rabi=[[0, 5.1], [5.1, 0]])
    found = pn.excitations(model, lambda x: np.exp(-trap(x)), 3)
    assert found.frequencies == pytest.approx(np.arange(3) - 10.2, abs=1e-8)


def test_a_strong_rabi_coupling_leaves_the_modes_of_one_component():
    rabi = [[0, -3000], [-3000, 0]]
    model = pn.Model(pn.Grid(10, 96), components=["a", "b"], potential=trap, contact=20, rabi=rabi)
    found = pn.excitations(model, pn.ground_state(model), 2, max_iterations=60)
    alone = modes_of(pn.Model(pn.Grid(10, 96), potential=trap, contact=20), 2)
    assert found.frequencies == pytest.approx([1, alone.frequencies[1]], abs=1e-7)


def test_a_josephson_mode_is_found_or_missed_with_a_warning():
    """A uniform gas has ω² = 2J (2J + n (g − g₁₂)) for it."""
    grid, contact = pn.Grid(2, 8, boundary="periodic"), [[3, 1], [1, 3]]
    for coupling, error in product((1e-3, 1e-7), (0, 1e-7)):
        model = pn.Model(grid, components=["a", "b"], contact=contact, rabi=[[0, -coupling], [-coupling, 0]])
        found = pn.excitations(model, lambda x, error=error: 1 + error * np.cos(np.pi * x / 2), 1)
        is_found = found.frequencies[0] == pytest.approx((2 * coupling * (2 * coupling + 4)) ** 0.5, rel=1e-4)
        assert is_found == (not error or coupling > 1e-4)
        assert is_found != any("was left out" in text for text in found.warnings)


def test_solitons_that_do_not_feel_each_other_move_freely():
    model = pn.Model(pn.Grid(30, 200), components=["a", "b"], contact=[[-1, 0], [0, -1]])
    found = modes_of(model, 1, [lambda x: 1 / np.cosh(x + 8.03), lambda x: 1 / np.cosh(x - 8)], mass=[2, 3])
    assert found.frequencies[0] == pytest.approx(0.5, abs=1e-5)  # the continuum begins at the lighter one's |μ|


@pytest.mark.long
def test_the_turning_of_a_lattice_is_left_out_only_in_a_round_trap():
    def pair(x, y):
        return ((x + 1j * y) ** 2 - 2) * np.exp(-trap(x, y) / 3)

    model = pn.Model(pn.Grid(8, (100, 100)), potential=trap, contact=100, rotation=0.55)
    round_trap = modes_of(model, 3, pair).frequencies
    squeezed = modes_of(model.replace(potential=lambda x, y: trap(x, 1.001 * y)), 4, pair).frequencies
    assert 1e-3 < squeezed[0] < round_trap[0] / 2
    assert squeezed[1:] == pytest.approx(round_trap, abs=5e-3)


@pytest.mark.parametrize("omega", [0, 2e-3])
def test_a_soliton_swings_in_the_weakest_trap(omega):
    found = modes_of(pn.Model(pn.Grid(30, 256), potential=lambda x: trap(omega * x), contact=-2), 1)
    assert found.frequencies[0] == pytest.approx(omega or 0.5, rel=1e-6)
    assert any("mode 0 at the edge" in text for text in found.warnings) == (omega == 0)


@pytest.mark.parametrize("length", [1e-4, 1e3])
def test_the_unit_of_length_does_not_matter(length):
    grid = pn.Grid(9 * length, (48, 48))
    model = pn.Model(grid, potential=lambda x, y: trap(x, y) / length**4, contact=10 / 7)
    found = modes_of(model, 5, mass=7).frequencies * length**2
    assert found[[0, 1, 4]] == pytest.approx([1, 1, 2], abs=1e-6)  # Kohn's modes, and Pitaevskii and Rosch's


def test_walls():
    grid = pn.Grid(1, 24)
    model = pn.Model(grid, interaction=pn.Convolution(grid, pn.Yukawa(1), "dst"), beta=0)
    assert modes_of(model, 3).frequencies == pytest.approx(np.pi**2 / 8 * np.array([3, 8, 15]))


@pytest.mark.parametrize("guess", [None, vortex(1)])
def test_dynamics_from_a_mode_oscillate_at_its_frequency(guess):
    model = pn.Model(pn.Grid(7, (48, 48)), potential=trap, contact=10, interaction=pn.Coulomb(), beta=3)
    found = modes_of(model, 4, guess)
    u, v, seen = found.u[3], found.v[3], []

    def follow(state):
        change = state.psi * np.exp(1j * found.observables["chemical_potential"] * state.time) - found.psi
        seen.append((state.time, model.grid.integrate(u.conj() * change - v.conj() * change.conj())))

    pn.evolve(model, found, 3, 0.02, excite={"mode": 3, "amplitude": 1e-4}, callback=follow, every=0.5)
    times, amplitudes = np.transpose(seen)
    assert amplitudes == pytest.approx(1e-4 * np.exp(-1j * found.frequencies[3] * times), rel=1e-4)
    plain = pn.evolve(model, found.psi, 0, 0.02, excite={"mode": 3, "amplitude": 1e-4})
    assert np.abs(plain.psi - found.psi - 1e-4 * (u + v.conj())).max() < 1e-9


def test_a_mesh_that_holds_the_state_but_not_a_mode_gets_a_warning():
    model = pn.Model(pn.Grid(7, 24), potential=trap)
    state = pn.ground_state(model)
    assert state.warnings == []
    assert "of mode 7 is in the tail" in pn.excitations(model, state, ignore=["edge"]).warnings[0]


def test_what_has_no_modes_is_refused():
    model = pn.Model(pn.Grid(8, 48), potential=trap, contact=5)
    state = pn.ground_state(model)
    for other, arguments, reason in [
        (model.replace(contact=5.1), {}, "not stationary"),
        (model.replace(absorber=1), {}, "absorber"),
        (model, {"modes": 40}, "at most 24"),
        (model, {"modes": 0}, "positive whole number"),
    ]:
        with pytest.raises(pn.InputError, match=reason):
            pn.excitations(other, state, **arguments)
    with pytest.raises(pn.NumericsError, match="did not converge in 2 iterations"):
        pn.excitations(model, state, max_iterations=2)
    assert pn.excitations(model, state, 24).residuals.max() < 1e-6
