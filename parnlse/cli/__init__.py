"""The command line. Each command has a module, which is imported only when it is used."""

import gc
import io
import logging
import os
import signal
import sys
import time
import traceback
from collections.abc import Sequence
from importlib import import_module
from types import ModuleType

from .. import memory_limits
from ..errors import InputError, ParnlseError
from ..launcher import abort, joined_world, launched
from ..stop_requests import catching_stop_signals
from .arguments import Finished, parse

THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS")
# These commands need at least this many bytes of address space, which is less than for one that starts MPI.
_ADDRESS_SPACE = {"cases": 0, "templates": 0, "export": 150e6, "plot": 250e6, "gather": 250e6, "check": 550e6}


def main(argv: Sequence[str] | None = None) -> int:
    # A batch system may signal at any moment, and USR1 must not kill a run that has just finished.
    signal.signal(signal.SIGUSR1, signal.SIG_IGN)
    for name in THREAD_VARIABLES:
        os.environ.setdefault(name, "1")
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # a batch job's locale may lack × and ψ
    if logging.lastResort:  # it prints the warnings that no console has shown
        logging.lastResort.setFormatter(logging.Formatter("warning: %(message)s"))
    try:
        with catching_stop_signals() as stop:
            arguments = parse(sys.argv[1:] if argv is None else argv)
            memory_limits.require_address_space(_ADDRESS_SPACE.get(arguments.command, 770e6))
            if arguments.command == "run":
                return int(_import_command("run").main(arguments, stop))
        return int(_import_command(arguments.command).main(arguments))
    except Finished as output:
        _say_once(str(output), error=False)
        return 0
    except ParnlseError as error:
        _say_once(f"parnlse: error: {error}")
        return error.status
    except BrokenPipeError:
        return 1
    except KeyboardInterrupt:
        abort(1)
        return 1
    except Exception as error:
        if memory_limits.is_exhaustion(error):
            abort(InputError.status, memory_limits.exhaustion_message())
            return InputError.status
        if isinstance(error, ImportError):
            _say_once(f"parnlse: error: the installation is incomplete ({error}): run scripts/setup")
            return InputError.status
        traceback.print_exc()
        abort(1)
        return 1


def _import_command(command: str) -> ModuleType:
    """Import a command's module, and hide all that it defines from the garbage collector.

    What the libraries define lives until the end. Searching it for garbage would take a sixth of a small run.
    """
    gc.disable()
    try:
        return import_module(f".{command}", __name__)
    finally:
        gc.freeze()
        gc.enable()


def _say_once(message: str, error: bool = True) -> None:
    world = joined_world()
    rank = world.rank if world else launched().rank
    if rank == 0:
        print(message, file=sys.stderr if error else sys.stdout, flush=True)
    elif error and not world:
        # No MPI_Finalize holds this process back, and the launcher kills the others when the first one fails.
        time.sleep(2)
