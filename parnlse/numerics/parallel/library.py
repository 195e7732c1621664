"""Load and start MPI. Nothing else imports mpi4py at the top, so that only a computation starts it."""

import os
import re
import sys
from typing import Any


def loaded() -> Any:
    """Return the module mpi4py.MPI. Loading it here does not start MPI."""
    if "mpi4py.MPI" not in sys.modules:
        import mpi4py

        mpi4py.rc(initialize=False, finalize=True)
    from mpi4py import MPI

    return MPI


def started() -> Any:
    """Return the module mpi4py.MPI, with MPI running.

    Full thread support makes Open MPI drop a UCX that was built without it, for a slower transport. So it is
    asked for only where collective writes need it, or where the user has chosen a level.
    """
    mpi = loaded()
    if not mpi.Is_initialized():
        import mpi4py

        default = "multiple" if _writes_need_threads() else "serialized"
        chosen = os.environ.get("MPI4PY_RC_THREAD_LEVEL") or vars(mpi4py.rc).get("thread_level", default)
        mpi.Init_thread(getattr(mpi, f"THREAD_{chosen.upper()}", mpi.THREAD_MULTIPLE))
    return mpi


def name() -> str:
    first_line = loaded().Get_library_version().splitlines()[0]
    name_and_version = first_line.split(",")[0].strip("\0")
    return " ".join(name_and_version.split())


def _writes_need_threads() -> bool:
    """Return whether collective writes need full thread support.

    Open MPI could corrupt a collective write below that level (its issue 12718) until August 2024.
    """
    # mpi4py's get_vendor may give the version that its wheel was built with.
    match = re.match(r"Open MPI v(\d+)\.(\d+)\.(\d+)", name())
    if match is None:
        return False
    version = tuple(map(int, match.groups()))
    return version <= (4, 1, 6) or (5, 0, 0) <= version <= (5, 0, 5)


def collective_writes_are_sound() -> bool:
    """Return whether collective writes are safe. They may not be if the user's own program started MPI."""
    return bool(not _writes_need_threads() or started().Query_thread() == started().THREAD_MULTIPLE)
