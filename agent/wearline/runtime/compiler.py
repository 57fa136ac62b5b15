"""The child process that compiles for `kernels.py`. It writes a byte for each kernel it caches."""

import gc
import os
import pickle
import select
import sys
import threading
from pathlib import Path

_MOST_BYTES = 280 * 2**20  # compiling the largest kernel takes about this much memory


def main() -> None:
    answers = os.dup(1)
    os.dup2(2, 1)  # numba's debugging output must not be taken for an answer
    threading.Thread(target=_end_with_the_agent, daemon=True).start()
    sys.modules["scipy"] = None  # type: ignore[assignment]  # the agent blocks it too
    gc.set_threshold(200_000)
    while True:
        called, kinds = pickle.load(sys.stdin.buffer)
        called.dispatcher.compile(kinds)
        os.write(answers, b"\0")
        if _resident_bytes() > _MOST_BYTES:  # only a restart frees the compiler's memory
            os.dup2(answers, 1)
            os.execv(sys.executable, [sys.executable, *sys.orig_argv[1:]])


def _resident_bytes() -> int:
    try:
        return int(Path("/proc/self/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE")
    except OSError:
        return 0


def _end_with_the_agent() -> None:
    requests = select.poll()
    requests.register(0, select.POLLHUP)
    requests.poll()
    os._exit(0)


if __name__ == "__main__":
    main()
