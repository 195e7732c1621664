"""Estimates of the memory and disk that a case needs, made without allocating anything."""

from collections.abc import Iterable, Sequence
from math import ceil, prod
from typing import Any

import numpy as np

from .. import memory
from ..convolution import boundary_for
from ..convolution.plan import choose_levels
from ..convolution.table import doubled_bases
from ..convolution.truncated import padded_bases, reach_of
from ..errors import InputError, size_text
from ..kernels.base import MixtureKernel
from ..model.terms import OPTIONAL_TERMS
from ..parallel.bases import Basis
from ..parallel.process_grid import choose, largest_block
from ..parallel.world import Comm, agreed, on_node
from ..solvers.evolution import SELDOM
from ..solvers.excitations.iteration import spare_modes
from ..solvers.ground.plan import kept_candidates
from ..solvers.ground.quasi_newton import remembered_steps
from ..solvers.step_error import needs_a_copy
from .schema import RADIAL, Case

# Python with its libraries and the compiled loops, on each rank.
INTERPRETER_BYTES = 250e6
# Address space that BLAS and new threads take later on. BLAS exits if it cannot have it.
_LATER_BYTES = 60_000_000
_TERM_KEYS = {"potential", "beta", "scattering_length", "trap", *OPTIONAL_TERMS}


def array_bytes(case: Case, ranks: int) -> float:
    """The peak size of the busiest rank's arrays."""
    points = case.grid.points
    block = prod(largest_block(points, choose(points, ranks, case.grid.process_grid)))
    if len(points) == 1:
        block = points[0]  # one rank transforms the whole line
    count, sections = _components(case), [each for each in (case.model, case.dynamics) if each]
    potentials = max(np.size(getattr(each, "potential", 0)) for each in sections)
    fields = potentials * (bool(case.ground_state) + bool(case.dynamics)) + len(case.fields)
    per_point = 8.0 * fields + _convolution_bytes_per_point(case)
    kind = 16 if _may_be_complex(case) else 8
    stages = [(1 + _copies(case)) * _state_bytes_per_point(case) + 8 * _watched_fields(case)]
    if case.ground_state:
        # ψ, the gradient and two fields of the preconditioner. Then the two potentials, and the kinetic transform.
        stages.append(count * ((4 + _search_fields(case)) * kind + 8) + 20)
    if case.excitations:
        # Each mode has two parts, each with its last step, its residual and their images. Then the state's motions.
        modes = case.excitations.modes
        stages.append(count * ((14 * (modes + spare_modes(modes) + 1) + 22) * kind + 32 * modes) + 20)
    return block * (per_point + max(stages))


def _copies(case: Case) -> int:
    """A step's error may be estimated on a copy of the state. One that follows a tolerance keeps two."""
    if not (dynamics := case.dynamics) or dynamics.dt is None:
        return 2 * bool(dynamics)
    terms: dict[str, Any] = {}
    for section in (case.atoms, case.interaction, case.model, dynamics):
        terms |= section.model_dump(include=_TERM_KEYS, exclude_none=True) if section else {}
    conserves = not (_varying(case, terms.values()) or dynamics.absorber or dynamics.loss)
    is_probed = dynamics.t_end >= SELDOM * dynamics.dt or not conserves
    return is_probed and needs_a_copy(case.grid.points, can_retrace=conserves and not terms.get("rotation"))


def _watched_fields(case: Case) -> int:
    """A step that follows a tolerance keeps a field for each one that depends on time."""
    if not (dynamics := case.dynamics) or dynamics.dt is not None:
        return 0
    potential = case.model.potential if dynamics.potential is None else dynamics.potential
    trap = dynamics.trap if dynamics.trap is not None else case.atoms and case.atoms.trap
    return (len(_varying(case, [potential])) or bool(_varying(case, [trap]))) + len(_varying(case, [dynamics.absorber]))


def _varying(case: Case, values: Iterable[Any]) -> set[str]:
    """The formulas of t among these values or lists."""
    texts = {each for value in values for each in np.ravel(np.array(value, object)) if isinstance(each, str)}
    return {text for text in texts if "t" in case.scope.formula(text, space=True, time=True).variables}


def _components(case: Case) -> int:
    return len(case.scope.components) or 1


def _state_bytes_per_point(case: Case) -> int:
    return 16 * _components(case) + 8


def _may_be_complex(case: Case) -> bool:
    """Of a stationary state."""
    if getattr(case.model, "rotation", 0) != 0 or "j" in str(getattr(case.model, "rabi", 0)):
        return True
    initial = case.initial if case.has_guess else None
    return bool(
        initial and (initial.file or initial.build().shape or initial.noise or case.fields or "j" in str(initial.psi))
    )


def _search_fields(case: Case) -> int:
    """What a search keeps beside ψ: its last steps, and other candidates or the directions that it holds."""
    beta, kernel = (case.interaction.beta, case.interaction.kernel) if case.interaction else (0, "")
    strengths = (beta, *(getattr(case.model, name) for name in OPTIONAL_TERMS))
    is_repulsive = all(value is None or (isinstance(value, float) and value >= 0) for value in strengths)
    has_one_minimum = is_repulsive and kernel not in ("dipolar", RADIAL) and not getattr(case.model, "rotation", 0)
    others = 0 if has_one_minimum else kept_candidates(case.grid.points, in_survey=False)
    return 2 * remembered_steps(case.grid.points) + others


def _convolution_bytes_per_point(case: Case) -> float:
    if case.interaction is None:
        return 0.0
    points, spacing = case.grid.points, case.grid.spacing
    kernel = case.interaction.make_kernel(case.scope)
    symbol_share = 1.0 if isinstance(kernel, MixtureKernel) and not kernel.is_even_in_x() else 0.5

    def filter_bytes(first: int, bases: Sequence[Basis]) -> float:
        return prod(basis.length for basis in bases[1:]) * (8 * first + 4 * symbol_share * bases[0].length)

    method = case.interaction.method
    boundary = boundary_for(case.grid.kinds, method)
    if not isinstance(kernel, MixtureKernel):
        reach = reach_of(case.grid.half_width, boundary, case.interaction.cutoff)
        total = filter_bytes(points[0], padded_bases(points, spacing, boundary, reach))
    elif method == "nufft" and (levels := choose_levels(points, spacing, case.interaction.tolerance, boundary)):
        small = [basis.length for basis in levels.coarse]
        total = filter_bytes(points[0], levels.fine) + filter_bytes(small[0], doubled_bases(small, spacing, boundary))
        total += 8 * prod(small[1:]) * (points[0] + 2 * small[0])
    else:
        total = filter_bytes(points[0], doubled_bases(points, spacing, boundary))
    return total / prod(points) + (24 if method == "nufft-direct" else 0)


def disk_bytes(case: Case) -> dict[str, float]:
    """The size of each kind of output, at its largest."""
    state = _state_bytes_per_point(case) * prod(case.grid.points)
    sizes: dict[str, float] = {"results": state * (bool(case.ground_state) + bool(case.dynamics))}
    # A new checkpoint is complete before the oldest goes.
    search = 16 * _components(case) * _search_fields(case) * prod(case.grid.points) if case.ground_state else 0
    if case.excitations:
        modes, fields = case.excitations.modes, _components(case) * prod(case.grid.points)
        sizes["results"] += state + 32 * modes * fields
        search = max(search, 8 * (modes + spare_modes(modes)) * (16 if _may_be_complex(case) else 8) * fields)
    sizes["checkpoints"] = (case.output.keep_checkpoints + 1) * (state + search)
    if dynamics := case.dynamics:

        def count(interval: float) -> int:
            return ceil(dynamics.t_end / max(interval, dynamics.dt or 0) - 1e-9) + 1

        if case.output.snapshot_every:
            sizes["snapshots"] = state * count(case.output.snapshot_every)
        sizes["diagnostics"] = (
            450 * (1 + len(case.scope.components)) * count(case.output.diagnostics_every or dynamics.t_end / 1000)
        )
    return sizes


def checkpoint_bytes(case: Case) -> int:
    """The least that one checkpoint takes. Conjugate gradients add at least two real fields to it."""
    searches = case.ground_state is not None and case.ground_state.method == "cg"
    return (_state_bytes_per_point(case) + 16 * _components(case) * searches) * prod(case.grid.points)


def share_of_memory(comm: Comm) -> float:
    """The most memory that this rank can count on. Collective."""
    shares = [limit.size / len(used) for limit, used in _shared_limits(comm)]
    return min([*shares, *(limit.size - used for limit, used in memory.private_limits())])


def _shared_limits(comm: Comm) -> list[tuple[memory.Limit, list[int]]]:
    """Each limit that this rank is under, with the memory that each rank under it holds now."""
    limits = memory.shared_limits()
    everyone = comm.allgather(({limit.scope for limit in limits}, memory.in_use("RssAnon")))
    neighbours = [everyone[rank] for rank in on_node(comm)]
    return [(limit, [used for scopes, used in neighbours if limit.scope in scopes]) for limit in sorted(limits)]


def require_memory(case: Case, comm: Comm) -> None:
    """Refuse a grid whose arrays do not fit. Past a cgroup's limit, the ranks would be killed unheard. Collective."""
    limits = _shared_limits(comm) + [(limit, [used + _LATER_BYTES]) for limit, used in memory.private_limits()]
    arrays = array_bytes(case, comm.size)
    with agreed(comm):
        for limit, used in limits:
            if (needed := arrays * len(used) + sum(used)) > limit.size:
                who = "one rank" if len(used) == 1 else f"the {len(used)} ranks of a node"
                raise InputError(
                    f"grid.points = {case.grid.points} needs about {size_text(needed)} of memory for {who}, but "
                    f"{limit.source} is {size_text(limit.size)}: ask for more, or use more nodes or fewer points"
                )
