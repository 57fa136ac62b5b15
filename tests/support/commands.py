"""Commands, run in this process."""

import contextlib
import io
from typing import NamedTuple

from wearline.cli import main


class Ran(NamedTuple):
    status: int
    out: str
    err: str


def attempt(*arguments):
    out, err = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        status = main([str(one) for one in arguments])
    return Ran(status, out.getvalue(), err.getvalue())


def wearline(*arguments):
    ran = attempt(*arguments)
    assert ran.status == 0, ran.err
    return ran.out


def refusal(*arguments):
    """The one line with which bad input is turned away."""
    ran = attempt(*arguments)
    assert (ran.status, ran.out, len(ran.err.splitlines())) == (2, "", 1), ran
    return ran.err
