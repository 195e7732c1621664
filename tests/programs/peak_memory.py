"""Runs a command, and prints its peak memory in bytes. A child of pytest itself would begin with pytest's peak."""

import resource
import subprocess
import sys

result = subprocess.run(sys.argv[1:], capture_output=True, text=True, check=False)
assert result.returncode == 0 or "did not converge" in result.stderr, result.stderr
print(1024 * resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
