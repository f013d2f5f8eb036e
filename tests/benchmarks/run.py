"""Measure what the plugin costs: `uv run python tests/benchmarks/run.py`.

Bare pytest, pytest-socket and this plugin each get an environment. Timed runs are interleaved,
bytecode is cached, and each ratio is the median of the ratios within a round.
"""

import argparse
import os
import platform
import re
import shutil
import statistics
import subprocess
import sys
import tarfile
import time
from pathlib import Path

HERE = Path(__file__).resolve().parent
ROOT = HERE.parents[1]
WORK = ROOT / "build" / "benchmarks"
QUICK = False
UV = os.environ.get("UV", "uv")
ENV = {
    name: value
    for name, value in os.environ.items()
    if name != "PYTHONDONTWRITEBYTECODE" and not name.startswith("PYTEST_")
}

OWN_NETWORK = ["unshare", "-rn", "sh", "-c", 'ip link set lo up && exec "$@"', "sh"]

PEERS = {
    "bare": [],
    "socket": ["pytest-socket==0.8.1"],
}
CONTENDERS = {
    "pytest alone": ("bare", []),
    "pytest-socket 0.8.1": ("socket", ["--disable-socket"]),
    "pytest-hermetic, strict": ("hermetic", ["--hermetic=strict"]),
    "pytest-hermetic, off": ("hermetic", ["--hermetic=off"]),
}
OURS = {name: CONTENDERS[name] for name in ("pytest alone", "pytest-hermetic, strict")}
UNSIZED = {"pytest alone": ("bare", []), "pytest-hermetic, warn": ("hermetic", [])}
SETTINGS = """
[tool.pytest-hermetic]
time_limits = { small = 2 }
network = { allowed_hosts = ["198.18.0.0/24"] }
"""
SUITES = {
    "click==8.5.1": [],
    "jinja2==3.1.6": ["trio"],
    "marshmallow==4.4.0": ["simplejson", "tzdata"],
    "filelock==3.20.0": ["pytest-asyncio", "pytest-mock", "pytest-timeout", "virtualenv"],
}


def uv(*args):
    subprocess.run([UV, "--quiet", *args], check=True, cwd=ROOT)


def python_of(name):
    return WORK / name / "bin" / "python"


def make_environment(name, *requirements):
    uv("venv", "--clear", "--python", sys.executable, WORK / name)
    uv("pip", "install", "--python", python_of(name), "--compile-bytecode", "pytest", *requirements)


def prepare():
    for name, requirements in PEERS.items():
        if not python_of(name).exists():
            make_environment(name, *requirements)
    shutil.rmtree(WORK / "wheels", ignore_errors=True)
    uv("build", "--all-packages", "--wheel", "--out-dir", WORK / "wheels")
    make_environment("hermetic", *(WORK / "wheels").glob("*.whl"))
    (WORK / ".git").touch()  # Or else the suites would take this project's own settings.


def trivial_suite(count, settings="", marker="@pytest.mark.small\n"):
    folder = WORK / f"trivial-{count}{'-with-settings' * bool(settings)}{'-unsized' * (not marker)}"
    if not folder.exists():
        folder.mkdir()
        (folder / "pytest.ini").write_text("[pytest]\nmarkers = small\n")
        (folder / "pyproject.toml").write_text(settings)
        for start in range(0, count, 100):
            numbers = range(start, min(start + 100, count))
            tests = "".join(f"{marker}def test_{n}():\n    assert {n} >= 0\n" for n in numbers)
            (folder / f"test_{start}.py").write_text(f"import pytest\n{tests}")
    return folder


def real_suite(release, needs):
    """Unpack a source release, and size all its tests small."""
    home = WORK / release.replace("==", "-")
    if not (home / "source").exists():
        make_environment("pip", "pip")
        pip = [python_of("pip"), "-m", "pip", "-qq"]
        only_source = ["--no-deps", "--no-binary", release.partition("==")[0]]
        subprocess.run([*pip, "download", *only_source, "-d", home, release], check=True)
        subprocess.run(
            [*pip, "install", "--upgrade", "--target", home / "lib", release, *needs], check=True
        )
        (home / "lib" / "all_small.py").write_text(
            "def pytest_itemcollected(item): item.add_marker('small')"
        )
        with tarfile.open(next(home.glob("*.tar.gz"))) as archive:
            archive.extractall(home / "unpacked", filter="data")
        next((home / "unpacked").iterdir()).rename(home / "source")
    return home


def measure(environment, args, folder, **variables):
    """Return the seconds and the peak MiB of one pytest process."""
    command = [python_of(environment), "-m", "pytest", "-q", "-p", "no:cacheprovider", *args]
    if variables:  # Someone else's tests get a network with nothing but loopback in it.
        command = [*OWN_NETWORK, *command]
    started = time.perf_counter()
    child = subprocess.Popen(
        command,
        cwd=folder,
        env=ENV | variables,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.DEVNULL,
    )
    _, status, usage = os.wait4(child.pid, 0)
    child.returncode = os.waitstatus_to_exitcode(status)
    # A public suite may have failures of its own on this machine.
    if child.returncode > bool(variables):
        sys.exit(f"{command} exited with {child.returncode} in {folder}")
    unit = 1 if sys.platform == "darwin" else 1024
    return time.perf_counter() - started, usage.ru_maxrss * unit / 2**20


def compare(title, contenders, folder, rounds, **variables):
    rounds = max(rounds // 3, 2) if QUICK else rounds
    samples = {name: [] for name in contenders}
    for _ in range(rounds + 1):
        for name, (environment, args) in contenders.items():
            samples[name].append(measure(environment, args, folder, **variables))
    samples = {name: runs[1:] for name, runs in samples.items()}  # the first round fills the caches
    base = next(iter(samples.values()))
    print(f"\n{title}, {rounds} rounds")
    for name, runs in samples.items():
        seconds, memory = map(statistics.median, zip(*runs, strict=True))
        ratios = sorted(run[0] / first[0] for run, first in zip(runs, base, strict=True))
        low, _, high = statistics.quantiles(ratios, method="inclusive")
        print(
            f"  {name:<38}{seconds:7.3f} s {memory:5.0f} MiB  x{statistics.median(ratios):.2f}"
            f" (quartiles {low:.2f} to {high:.2f})",
            flush=True,
        )


def instructions(environment, args, folder):
    """Return the millions that one pytest process takes. They hardly vary, as seconds do."""
    command = [python_of(environment), "-m", "pytest", "-q", "-p", "no:cacheprovider", *args]
    counter = ["valgrind", "--tool=cachegrind", "--cache-sim=no", "--cachegrind-out-file=/dev/null"]
    options = {"cwd": folder, "env": ENV | {"PYTHONHASHSEED": "0"}, "capture_output": True}
    subprocess.run(command, check=True, **options)  # It caches the bytecode.
    output = subprocess.run([*counter, *command], check=True, text=True, **options).stderr
    return int(re.search(r"I\s+refs:\s+([\d,]+)", output)[1].replace(",", "")) / 1e6


def trivial_suites():
    for count in (1, 1000):
        yield f"{count:,} small", CONTENDERS, trivial_suite(count)
        yield f"{count:,} unsized", UNSIZED, trivial_suite(count, marker="")
    yield "1 small, with a settings table", OURS, trivial_suite(1, SETTINGS)


def counted():
    for title, contenders, folder in trivial_suites():
        counts = {name: instructions(*each, folder) for name, each in contenders.items()}
        print(f"\nInstructions, {title}")
        for name, count in counts.items():
            print(f"  {name:<38}{count:7.0f} M  x{count / counts['pytest alone']:.3f}", flush=True)


def timed():
    for title, contenders, folder in trivial_suites():
        compare(f"Seconds, {title}", contenders, folder, 9 if "," in title.split()[0] else 33)


def scale():
    compare("50,000 trivial tests", OURS, trivial_suite(50_000), 2)


def suites():
    for release, needs in SUITES.items():
        home = real_suite(release, needs)
        common = ["-p", "all_small", "tests"]
        modes = {mode: ("hermetic", [f"--hermetic={mode}", *common]) for mode in ("off", "warn")}
        compare(release, modes, home / "source", 7, PYTHONPATH=str(home / "lib"))


def confirming():
    """Diff does all that apply does, and leaves the suite as it is for the next round."""
    for release in list(SUITES)[:3]:
        home = real_suite(release, SUITES[release])
        command = [python_of("hermetic"), "-m", "pytest", "-q", "--hermetic-diff", "tests"]
        shares = []
        for _ in range(3):
            started = time.perf_counter()
            output = subprocess.run(
                [*OWN_NETWORK, *command],
                cwd=home / "source",
                env=ENV | {"PYTHONPATH": str(home / "lib")},
                stdin=subprocess.DEVNULL,
                capture_output=True,
                text=True,
            ).stdout
            extra = sum(map(float, re.findall(r"settled in ([\d.]+) s", output)))
            shares.append(extra / (time.perf_counter() - started - extra))
        print(f"Confirming adds {statistics.median(shares):.0%} to apply on {release}", flush=True)


def calls():
    print(flush=True)
    subprocess.run([python_of("hermetic"), HERE / "calls.py"], env=ENV, check=True)


def children():
    print(flush=True)
    command = [python_of("hermetic"), "-m", "pytest", "-qs", "-c", os.devnull, "--noconftest"]
    options = ["-pno:cacheprovider", "--no-summary", HERE / "children.py"]
    subprocess.run([*command, *options], env=ENV | {"BARE": str(python_of("bare"))}, check=True)


PARTS = {
    part.__name__: part for part in (counted, timed, scale, suites, confirming, calls, children)
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=PARTS, default=PARTS)
    parser.add_argument("--quick", action="store_true", help="a third of the rounds")
    options = parser.parse_args()
    chosen, QUICK = options.only, options.quick
    print(f"Python {platform.python_version()}, {platform.platform()}, {os.cpu_count()} cores")
    prepare()
    for name in chosen:
        PARTS[name]()
