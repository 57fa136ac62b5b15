"""An emulated Raspberry Pi 4 in a folder: Debian's arm64 Python, the arm64 wheels and this tree's wheel.

It needs Debian 12 or later, with `qemu-user-static` and `g++-aarch64-linux-gnu`. The host's own
packages are left as they are.
"""

import os
import shutil
import subprocess
import sys

from benchmarks.release import ROOT

_QEMU, _COMPILER = "qemu-aarch64-static", "aarch64-linux-gnu-gcc"
_PLATFORMS = [f"manylinux_2_{minor}_aarch64" for minor in range(17, 37)] + ["manylinux2014_aarch64"]

# LLVM learns the CPU from this file. qemu shows the host's, unless its own root has one.
_CPU_INFO = """processor\t: 0
Features\t: fp asimd evtstrm crc32 cpuid
CPU implementer\t: 0x41
CPU architecture: 8
CPU variant\t: 0x0
CPU part\t: 0xd08
CPU revision\t: 3
"""


def build(folder):
    """Returns a command that runs its Python. Only Wearline is installed again on a later call."""
    if lacking := [tool for tool in (_QEMU, _COMPILER) if not shutil.which(tool)]:
        sys.exit(f"{lacking[0]} is missing: apt install qemu-user-static g++-aarch64-linux-gnu")
    root, packages = folder / "root", folder / "packages"
    if not (root / "proc/cpuinfo").exists():
        _unpack_python(folder / "apt", root)
        (root / "proc").mkdir(exist_ok=True)
        (root / "proc/cpuinfo").write_text(_CPU_INFO)
    version = (root / "usr/bin/python3").resolve().name.removeprefix("python")
    _install(folder, packages, version)
    # A script, so that the agent can start its child by `sys.executable` without binfmt_misc.
    python = root / "usr/bin/emulated-python"
    python.write_text(
        f"#!/bin/sh\nexport PYTHONPATH='{packages}' CC='{_COMPILER} -I{root}/usr/include'\n"
        f"exec {_QEMU} -cpu cortex-a72 -L '{root}' -0 \"$0\" '{root}/usr/bin/python3' \"$@\"\n"
    )
    python.chmod(0o755)
    return python


def _unpack_python(apt, root):
    for part in ("lists/partial", "archives/partial"):
        (apt / part).mkdir(parents=True, exist_ok=True)
    (apt / "status").touch()
    options = {
        "APT::Architecture": "arm64",
        "APT::Architectures::": "arm64",
        "Dir::State": apt,
        "Dir::State::status": apt / "status",
        "Dir::Cache": apt,
    }
    command = ["apt-get", "-qq", *(f"-o{key}={value}" for key, value in options.items())]
    subprocess.run([*command, "update"])  # a source without arm64 fails, and does not matter
    wanted = ("python3", "libpython3-dev", "libstdc++6")
    subprocess.run([*command, "install", "-dy", "--no-install-recommends", *wanted], check=True)
    for package in (apt / "archives").glob("*.deb"):
        subprocess.run(["dpkg-deb", "-x", package, root], check=True)
    for link in [one for one in root.rglob("*") if one.is_symlink()]:
        if (target := link.readlink()).is_absolute():  # or it would lead to the host's file
            link.unlink()
            link.symlink_to(os.path.relpath(root / target.relative_to("/"), link.parent))
    if not (root / "lib").exists():
        (root / "lib").symlink_to("usr/lib")


def _install(folder, packages, version):
    pip = [sys.executable, "-m", "pip", "-q", "--disable-pip-version-check"]
    shutil.rmtree(folder / "wheel", ignore_errors=True)
    subprocess.run([*pip, "wheel", "--no-deps", "-w", folder / "wheel", ROOT], check=True)
    command = [*pip, "install", "--target", packages, "--upgrade", "--only-binary", ":all:"]
    command += ["--python-version", version, *(f"--platform={one}" for one in _PLATFORMS)]
    command += ["--no-deps"] * (packages / "wearline").exists()
    subprocess.run([*command, *(folder / "wheel").glob("*.whl")], check=True)
