"""Runs a short ``separate`` on emulated 64-bit ARM, and compares it with this machine's.

    python -m bench.arm [--keep DIR]

It needs Debian 12 with mmdebstrap, and fetches QEMU, an ARM Python and the ARM wheels of all that the package depends
on. Nothing is installed on the system.

Processors round differently, and adaptive filters magnify that. So this machine also separates the scene with the last
bit of its samples changed, and the script fails if ARM differs by much more than that does.
"""

import argparse
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import soundfile as sf

from bench.tools.report import report
from streamsep._demo.scene import RATE, scene_of

CHECKOUT = Path(__file__).resolve().parents[1]
SUITE, PYTHON, GLIBC = "bookworm", "3.11", 36  # as in Raspberry Pi OS 12
PROCESSOR = "cortex-a72"  # a Raspberry Pi 4's
TURNS, DURATION_S = [(0, 0.2, 3), (1, 3.2, 8), (0, 6, 8)], 8
MODES = {"whole file": [], "causal": ["--causal"]}
LAST_BIT = 6e-8  # of a float32 sample
MARGIN_DB = 10  # one change of the last bits can do 7 dB more harm than another
ENOUGH_DB, LEAST_DB = 60, 20  # agreement above the first always passes, and below the second never


def fetch_emulator(folder: Path) -> Path:
    program = folder / "qemu/usr/bin/qemu-aarch64-static"
    if not program.exists():
        subprocess.run(["apt-get", "download", "qemu-user-static"], cwd=folder, check=True)
        subprocess.run(["dpkg-deb", "-x", next(folder.glob("qemu-user-static*.deb")), folder / "qemu"], check=True)
    return program


def fetch_system(folder: Path) -> Path:
    root = folder / "root"
    if not root.exists():
        query = ["apt-get", "indextargets", "--format", "$(REPO_URI)", "Origin: Debian", f"Codename: {SUITE}"]
        mirror = subprocess.check_output(query, text=True).split()[:1]
        with tempfile.TemporaryDirectory(dir=folder) as draft:
            flags = ["--variant=extract", "--arch=arm64", "--include=python3,libstdc++6,libgomp1"]
            subprocess.run(["mmdebstrap", *flags, SUITE, f"{draft}/root", *mirror], check=True)
            Path(draft, "root").rename(root)
    return root


def install_for_arm(scratch: Path) -> Path:
    """The checkout as it is now, with its dependencies, which must all have wheels."""
    pip, site = [sys.executable, "-m", "pip", "--quiet", "--disable-pip-version-check"], scratch / "site"
    subprocess.run([*pip, "wheel", "--no-deps", "--wheel-dir", scratch, CHECKOUT], check=True)
    tags = ["manylinux2014", *(f"manylinux_2_{minor}" for minor in range(17, GLIBC + 1))]
    flags = ["--only-binary=:all:", f"--python-version={PYTHON}", *(f"--platform={tag}_aarch64" for tag in tags)]
    subprocess.run([*pip, "install", "--target", site, *flags, next(scratch.glob("*.whl"))], check=True)
    return site


def separate(python: list[str], wav: Path, out: Path, flags: list[str], env: dict[str, str]) -> dict[str, np.ndarray]:
    subprocess.run([*python, "-P", "-m", "streamsep", "separate", wav, "-o", out, *flags], env=env, check=True)
    return {path.name: sf.read(path)[0] for path in out.glob("*.wav")}


def agreement_db(here: np.ndarray | None, there: np.ndarray | None) -> float:
    """How far the difference lies below the signal. A file that only one side has does not agree at all."""
    if here is None or there is None:
        return -np.inf
    return float(10 * np.log10((np.sum(here**2) + 1e-30) / (np.sum((here - there) ** 2) + 1e-30)))


def compare(folder: Path, scratch: Path) -> list[dict[str, object]]:
    emulator, root, site = fetch_emulator(folder), fetch_system(folder), install_for_arm(scratch)
    arm_python = [str(emulator), "-cpu", PROCESSOR, "-L", str(root), f"{root}/usr/bin/python{PYTHON}"]
    # Settings that name this machine's processor would mislead the other.
    arm_env = {name: value for name, value in os.environ.items() if not name.startswith(("OPENBLAS_", "NUMBA_"))}
    env, arm_env = os.environ | {"PYTHONPATH": str(CHECKOUT)}, arm_env | {"PYTHONPATH": str(site)}
    audio = scene_of(TURNS, DURATION_S).mixture
    wav, nudged_wav = scratch / "scene.wav", scratch / "nudged.wav"
    sf.write(wav, audio, RATE, "FLOAT")
    sf.write(nudged_wav, audio * (1 + LAST_BIT * np.random.default_rng(0).standard_normal(audio.shape)), RATE, "FLOAT")
    rows: list[dict[str, object]] = []
    for mode, flags in MODES.items():
        here = separate([sys.executable], wav, scratch / f"{mode} here", flags, env)
        nudged = separate([sys.executable], nudged_wav, scratch / f"{mode} nudged", flags, env)
        arm = separate(arm_python, wav, scratch / f"{mode} on ARM", flags, arm_env)
        for name in sorted({*here, *arm, "speaker-1.wav"}):  # finding nobody on both sides would prove little
            arm_db, nudged_db = (agreement_db(here.get(name), other.get(name)) for other in (arm, nudged))
            agrees = bool(arm_db >= np.clip(nudged_db - MARGIN_DB, LEAST_DB, ENOUGH_DB))
            rows.append({"mode": mode, "file": name, "ARM dB": arm_db, "last bit dB": nudged_db, "agrees": agrees})
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--keep", type=Path, metavar="DIR", help="keep QEMU and the ARM system here, for the next run")
    flags = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        folder = (flags.keep or Path(scratch)).resolve()
        folder.mkdir(parents=True, exist_ok=True)
        try:
            rows = compare(folder, Path(scratch))
        except FileNotFoundError as error:
            sys.exit(f"{error.filename} is missing; this needs Debian 12, and apt install mmdebstrap")
    report("arm", {f"Emulated {PROCESSOR} against this machine": rows})
    if not all(row["agrees"] for row in rows):
        sys.exit("ARM differs by more than rounding explains")


if __name__ == "__main__":
    main()
