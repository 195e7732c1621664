"""What must hold for every generated case."""

import json
import os
import shutil
import signal
from contextlib import contextmanager
from pathlib import Path
from random import Random
from unittest import mock

import numpy as np
import pytest

import parnlse as pn
from parnlse.cli import check, export, plot
from parnlse.cli.arguments import parse
from parnlse.formulas.display import Display
from parnlse.runner.console import Console
from support import assert_same_run, dataset, program, summary

from . import scans, writing
from .plain import Equation
from .script import CHANGES, Script

# The plain solver's own accuracy, and its multiple of a state's roughness where the two discrete operators differ.
PLAIN_ERROR, ROUGHNESS = 3e-6, 0.5
# Two ways to one stationary state end within their tolerances of it, and soft modes magnify that.
STATIONARY_ERROR = 3e-6
DEFAULT_TOLERANCE, SINGLE_TOLERANCE = 1e-6, 1e-4
ALL_PICTURES_EVERY, A_PICTURE_EVERY, SCAN_EVERY = 32, 2, 3


def distance(psi, other):
    return np.linalg.norm(psi - other) / np.linalg.norm(other)


def stored(draft, folder, name, field="psi"):
    """With an axis of components."""
    values = dataset(Path(folder, f"{name}.h5"), field)
    return values if draft.components else np.expand_dims(values, -draft.dimension - 1)


def assert_close(values, expected, tolerance):
    """A term that the case lacks is not reported."""
    size = max(map(abs, expected.values()))
    assert {name: values.get(name, 0) for name in expected} == pytest.approx(expected, abs=tolerance * size)


@contextmanager
def counting_steps(stop_at=None):
    """A run reports its progress after each step or iteration. At that count it gets a batch system's signal."""
    steps = []

    def progress(*arguments):
        steps.append(arguments)
        if len(steps) == stop_at:
            os.kill(os.getpid(), signal.SIGUSR1)

    with mock.patch.object(Console, "progress", progress):
        yield steps


def refusal(call):
    try:
        call()
    except pn.InputError as error:
        return str(error)
    return None


def examine(draft, folder):
    """Run the case into `folder`/run, and hold it to all that needs only one rank."""
    case, out = writing.write(draft, writing.own_view(draft), folder), folder / "run"
    message = refusal(lambda: check.main(parse(["check", str(case)])))
    if draft.fault:
        assert message is not None, f"{draft.fault} was accepted"
        assert refusal(lambda: pn.run(case, out)) == message
        assert not out.exists()
        return
    assert message is None, message
    with counting_steps() as steps:
        assert pn.run(case, out)["status"] == "finished"
    a_stop_changes_nothing(draft, folder, len(steps))
    the_tools_take_the_folder(draft, out)
    other_units_give_the_same_physics(draft, folder)
    python_and_a_plain_solver_agree(draft, out)
    if "ground_state" in draft.tables:
        scans.newton_comes_back(folder, STATIONARY_ERROR)
    is_a_saddle = summary(out).get("ground_state", {}).get("kind") == "saddle"  # which a followed scan leaves
    if draft.seed % SCAN_EVERY == 0 and (last := scans.last_point_of_a_scan(draft, folder)) and not is_a_saddle:
        assert_same_physics(draft, last, out)


def a_stop_changes_nothing(draft, folder, steps):
    """The run's own case.toml runs again, is stopped, and resumes. A copy of the stopped run stays for other ranks."""
    first, again = folder / "run", folder / "again"
    with counting_steps(stop_at=Random(draft.seed).randint(1, max(steps, 1))):
        pn.run(first / "case.toml", again)
    shutil.copytree(again, folder / "stopped")
    result, expected = pn.run(again), summary(first)
    for key in ("status", "warnings", "ground_state", "minima", "excitations", "dynamics", "grid"):
        assert result.get(key) == expected.get(key), key
    if "dynamics" in draft.tables:
        assert_same_run(again, first)


def the_tools_take_the_folder(draft, out):
    run = pn.load(out, verify=True)
    if "dynamics" in draft.tables or "excitations" not in draft.tables:
        last = run.summary["dynamics" if "dynamics" in draft.tables else "ground_state"]
        assert all(run.diagnostics[name][-1] == last[name] for name in ("energy", *draft.get("output.observables", {})))
    export.main(parse(["export", str(out)]))
    frames = [*run.snapshots, run.final_state] if run.final_state else [run.ground_state]
    frame = max(reversed(frames), key=lambda each: np.prod(each.header.points))  # the others are interpolated
    density = (np.abs(stored(draft, frame.path.parent, frame.path.stem)) ** 2).sum(axis=0)
    assert np.allclose(dataset(out / f"xdmf/step_{frame.step:012d}.h5", "density").ravel(), density.T.ravel())
    if draft.seed % ALL_PICTURES_EVERY == 0:
        plot.main(parse(["plot", str(out)]))
        assert (out / "plots/density.png").exists()
    elif draft.seed % A_PICTURE_EVERY == 0:  # drawing takes longer than all else
        kinds = ["density", "phase"] + ["conservation", "observables"] * ("dynamics" in draft.tables)
        run.plot(Random(draft.seed).choice(kinds + ["modes"] * ("excitations" in draft.tables)))


def assert_same_physics(draft, folder, expected, view=None):
    """Of two runs that may differ in their rounding, and the first in its units."""
    assert (
        len({str(summary(each).get("grid", {}).get("points")) for each in (folder, expected)}) == 1 or not draft.choice
    )
    size = writing.size_of_psi(draft, view) if view else 1
    energy = view.size(writing.ENERGY) if view else 1
    allowed = 1e-8
    if "ground_state" in draft.tables:
        allowed = STATIONARY_ERROR
        states = [stored(draft, each, "ground_state") for each in (folder, expected)]
        assert distance(np.abs(states[0]) / size, np.abs(states[1])) < allowed
        values, wanted = (summary(each)["ground_state"]["chemical_potential"] for each in (folder, expected))
        assert values / energy == pytest.approx(wanted, rel=allowed, abs=allowed)
    if "excitations" in draft.tables:
        values, wanted = (summary(each)["excitations"]["frequencies"] for each in (folder, expected))
        assert np.divide(values, energy) == pytest.approx(wanted, abs=1e-5)
    if draft.get("excitations.wavevectors"):
        values, wanted = (pn.load(each).excitations.bands for each in (folder, expected))
        size = max(wanted.frequencies.max(), 1) * 3 * (draft.choice or {}).get("accuracy", 4e-6)
        assert values.frequencies / energy == pytest.approx(wanted.frequencies, abs=size)
        assert values.growth_rates / energy == pytest.approx(wanted.growth_rates, abs=size)
    if "dynamics" in draft.tables:
        if draft.choice:  # there a mode stops at the accuracy
            allowed += draft.get("dynamics.start.excite.amplitude", 0) * draft.choice.get("accuracy", 1e-4)
        psi, wanted = (stored(draft, each, "final_state") for each in (folder, expected))
        if "ground_state" in draft.tables:
            # A complex ground state may have any phase in each group, and a pulse then tells their differences.
            phases = np.array([np.exp(1j * np.angle(np.vdot(*pair))) for pair in zip(*states, strict=True)])
            if draft.get("dynamics").keys() & {"rabi", "spin_orbit"} and not np.allclose(
                phases, phases[0], atol=allowed
            ):
                return
            has_a_new_exchange = draft.get("dynamics.spin_exchange") and not draft.get("model.spin_exchange")
            if has_a_new_exchange and not np.isclose(phases[0] * phases[2], phases[1] ** 2, atol=allowed):
                return
            psi = np.array(
                [part * np.exp(1j * np.angle(np.vdot(part, other))) for part, other in zip(psi, wanted, strict=True)]
            )
        assert distance(psi / size, wanted) < allowed + 6 * tolerance_of(draft)


def tolerance_of(draft):
    is_single = draft.get("dynamics.precision") == "single"
    if draft.get("dynamics.dt"):
        return 1e-6 if is_single else 0
    default = SINGLE_TOLERANCE if is_single else DEFAULT_TOLERANCE
    return draft.get("dynamics.tolerance", (draft.choice or {}).get("accuracy", default))


def other_units_give_the_same_physics(draft, folder):
    view = writing.other_view(draft)
    pn.run(writing.write(draft, view, folder / "other"), folder / "other/run")
    assert_same_physics(draft, folder / "other/run", folder / "run", view)
    if draft.units and view.quantities:
        assert_same_datasets(draft, pn.load(folder / "other/run"), pn.load(folder / "run"))


def assert_same_datasets(draft, run, expected):
    """Of two runs whose units of length differ. The phase of a ground state is free, and so is the choice of steps."""
    is_stationary = "ground_state" in draft.tables
    allowed = 30 * (STATIONARY_ERROR * is_stationary + 1e-8 + tolerance_of(draft) * ("dynamics" in draft.tables))
    pairs = [[each.to_xarray().isel(time=[0, -1]) for each in (run, expected)]]
    frames = [each.final_state or each.ground_state or each.excitations for each in (run, expected)]
    pairs.append([frame.to_xarray()[["density"] if is_stationary else ["density", "psi"]] for frame in frames])
    display = Display(expected.summary["units"])
    users = tuple(draft.get("output.observables", ()))  # They stay in the solver's units.
    for own, wanted in pairs:
        for name in wanted.variables.keys() - {"step", "dt", "component", *users, *(f"{each}_imag" for each in users)}:
            assert own[name].attrs["units"] == wanted[name].attrs["units"], name
            least = display.of_observable(name, draft.dimension).factor if name in pairs[0][1] else 0.0
            size = max(float(abs(wanted[name]).max()), least)
            assert np.abs(own[name].values - wanted[name].values).max() <= allowed * size, name


def python_and_a_plain_solver_agree(draft, out):
    stationary = Equation(draft)
    script = Script(draft, stationary.time)
    psi = stationary.start()
    if "ground_state" in draft.tables:
        state, psi = script.ground_state(psi), stored(draft, out, "ground_state")
        assert distance(np.abs(state.psi), np.abs(psi)) < STATIONARY_ERROR
        is_a_ground_state(stationary, psi, summary(out)["ground_state"])
    if "excitations" in draft.tables:
        frequencies = summary(out)["excitations"]["frequencies"]
        assert script.excitations(state).frequencies == pytest.approx(frequencies, abs=1e-5)
        are_modes(stationary, out, psi)
    if "dynamics" in draft.tables:
        script = Script(draft)
        equation = Equation(draft, dynamics=True)
        start = start_of_dynamics(equation, script, out, psi)
        are_the_dynamics(equation, script, out, start)


def plain_error(equation, psi):
    terms = equation.at(equation.draft.start_time)
    turns = terms["rotation"] or equation.draft.varies(equation.terms.get("rotation"))
    return PLAIN_ERROR + ROUGHNESS * equation.roughness(psi) * bool(equation.kernels or turns)


def is_a_ground_state(equation, psi, values):
    allowed, values = plain_error(equation, psi), dict(values)
    kind = values.pop("kind")
    assert_close(values, equation.observables(psi), allowed)
    groups = equation.groups()
    assert [equation.inner(mask * psi, psi) for mask, _ in groups] == pytest.approx([mass for _, mass in groups])
    assert values["mass"] == pytest.approx(sum(mass for _, mass in groups))
    if (magnetisation := equation.magnetisation()) is not None:
        up, _, down = equation.masses_of(psi)
        assert up - down == pytest.approx(magnetisation)
    assert distance(equation.apply(psi) - equation.levels(psi) * psi + psi, psi) < allowed
    if equation.start() is None:  # from a guess it may end on a saddle
        assert kind == "minimum"
        assert values["energy"] < equation.lowest_energy() + allowed


def are_modes(equation, out, psi):
    """A change w = u + v̄ of the state moves as i w′ = ω (u − v̄), and so with i u and i v."""
    draft, levels = equation.draft, equation.levels(psi)
    modes = zip(
        summary(out)["excitations"]["frequencies"],
        *(stored(draft, out, "excitations", name) for name in "uv"),
        strict=True,
    )
    for frequency, u, v in modes:
        assert equation.inner(u, u) - equation.inner(v, v) == pytest.approx(1)
        for unit in (1, 1j):
            change, step = unit * u + np.conj(unit * v), 1e-4
            response = (equation.apply(psi + step * change) - equation.apply(psi - step * change)) / (2 * step)
            expected = levels * change + frequency * (unit * u - np.conj(unit * v))
            assert np.linalg.norm(response - expected) < 20 * plain_error(equation, psi) * np.linalg.norm(u)


def start_of_dynamics(equation, script, out, psi):
    """As Python makes it from the same state. The plain solver must agree, where the manual gives a formula."""
    draft, initial, psi = equation.draft, {}, psi * equation.inside
    if "ground_state" not in draft.tables:
        initial = script.chosen(draft.get("initial"), *CHANGES)
        if draft.units == "atoms" and draft.start_file != "restart":  # the start gives only a shape
            psi, initial = psi / np.sqrt(equation.inner(psi, psi)), {"mass": 1} | initial
        elif draft.units == "gravity" and draft.start_file in ("", "array"):  # it has its mass before its vortices
            psi = equation.changed(psi, {"mass": initial["mass"]})
    for changes in filter(None, (initial, draft.get("dynamics.start"))):
        start, plain = script.as_start(psi), psi
        if excite := changes.get("excite"):
            u, v = (stored(draft, out, "excitations", name)[excite["mode"]] for name in "uv")
            start, plain = pn.load(out).excitations, psi + excite["amplitude"] * (u + v.conj())
        psi = script.changed(start, changes).psi.reshape(psi.shape)
        if (expected := equation.changed(plain, changes)) is not None:
            assert distance(psi, expected * equation.inside) < 1e-9
    return psi * equation.inside


def are_the_dynamics(equation, script, out, start):
    draft, final = equation.draft, stored(equation.draft, out, "final_state")
    end, tolerance = draft.get("dynamics.t_end"), tolerance_of(draft)
    assert distance(script.evolve(script.as_start(start)).psi, final) < 1e-9 + 6 * tolerance
    allowed = plain_error(equation, final)
    assert_close(summary(out)["dynamics"], equation.observables(final, end) | {"time": end}, allowed)
    if "gain" in equation.terms:
        lost = equation.inner(start, start) - equation.inner(final, final)
        assert summary(out)["dynamics"]["absorbed_mass"] == pytest.approx(lost, abs=1e-9)

    expected = equation.evolve(start, draft.start_time, end)
    error = distance(final, expected)
    if tolerance:
        assert error < allowed + 3 * tolerance
        return
    # A given step has an error of its own, so shorter ones must lead to the plain solver's result.
    dt = draft.get("dynamics.dt")
    while error > allowed and dt > (end - draft.start_time) / 500:
        dt /= 4
        error = distance(script.evolve(script.as_start(start), dt=dt, tolerance=None).psi, expected)
    assert error < allowed


def job_for_other_ranks(draft, folder):
    """The arguments of pn.run: every third case begins anew, and the others resume."""
    case, out = ("input.toml", "ranks") if draft.seed % 3 == 0 else ("stopped/case.toml", "stopped")
    return {"case": str(folder / case), "out": str(folder / out), "overrides": {"grid.process_grid": None}}


def run_jobs(jobs, ranks, env=None):
    """In one launch. Returns what each raised, or None."""
    Path("jobs.json").write_text(json.dumps(jobs))
    program("run_cases.py", ranks, "jobs.json", env=env, timeout=1500)
    return json.loads(Path("jobs.errors").read_text())
