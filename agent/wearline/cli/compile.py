"""`wearline compile`"""

import argparse
import importlib.util
import os
import sys
import tempfile
from pathlib import Path

from wearline.cli.run import keep_light
from wearline.errors import InputError
from wearline.formats.bundle_file import load_bundle
from wearline.numerics import compiled
from wearline.precompile import SAMPLES, rehearse


def run(args: argparse.Namespace) -> None:
    bundles = {path: load_bundle(path) for path in args.bundles or sorted(SAMPLES.glob("*.bundle"))}
    if not importlib.util.find_spec("numba"):
        raise InputError("compiling needs numba, which was left out of this install")
    if args.portable:
        os.environ.update(NUMBA_CPU_NAME="generic", NUMBA_CPU_FEATURES="")
    keep_light()
    from wearline.numerics import linking

    linking.check_tools()
    target = compiled.module_path()
    with _scratch_beside(target) as scratch:
        with linking.recording() as calls:
            for number, (path, bundle) in enumerate(bundles.items(), 1):
                _say(f"Compiling for {path.stem} ({number} of {len(bundles)})…")
                rehearse(bundle)
        _say("Linking…")
        built = Path(scratch) / target.name
        built.write_bytes(linking.build(calls))
        built.chmod(0o644)
        try:
            compiled.load(built)
        except compiled.Unusable as cause:
            raise OSError(f"the module was built, but {cause}") from cause
        built.replace(target)  # A running agent keeps the file that it loaded.
    kernels, size = {called for called, _ in calls.values()}, target.stat().st_size / 1e6
    print(
        f"Wrote {target}: {len(kernels)} kernels, {size:.1f} MB. `wearline run` now starts with it."
    )


def _scratch_beside(target: Path) -> tempfile.TemporaryDirectory[str]:
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        return tempfile.TemporaryDirectory(dir=target.parent)
    except OSError as error:
        raise InputError(
            f"cannot write to {target.parent} ({error.strerror}). Run this as the owner of the "
            "install, or set WEARLINE_KERNELS to another folder, here and for the agent"
        ) from error


def _say(words: str) -> None:
    print(words, file=sys.stderr, flush=True)
