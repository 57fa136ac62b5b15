"""Running code under a cap on memory."""

import contextlib
import resource
from pathlib import Path


def mebibytes(field, process="self"):
    """A figure of the kernel's, such as `VmHWM`, the most that the process has had resident."""
    lines = Path(f"/proc/{process}/status").read_text().splitlines()
    return next(int(line.split()[1]) / 1024 for line in lines if line.startswith(f"{field}:"))


@contextlib.contextmanager
def capped(more):
    """Taking over `more` MiB beyond what the process has now raises MemoryError."""
    before = resource.getrlimit(resource.RLIMIT_DATA)
    resource.setrlimit(resource.RLIMIT_DATA, (int((mebibytes("VmData") + more) * 2**20), before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_DATA, before)
