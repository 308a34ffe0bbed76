"""Switches each tuned device off in turn, and says whether it still earns its place.

It builds a copy of prsm in which the edits below are made, so that the library has no switches.
In an edit, OFF is true while that device is switched off. It exits 1 if a device saves neither 5%
nor a convergence on its case. Without DATA, the devices whose case is real data are left out.
"""

import argparse
import builtins
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
import warnings
from functools import partial
from pathlib import Path
from typing import NamedTuple

import timing

ROOT = Path(__file__).resolve().parent.parent
WORTHWHILE = 1.05
SECONDS = 4  # for each comparison, which gives most of them dozens of pairs of runs
SWITCH = """

cdef int DEVICE = -1


def switch_off(int device):
    global DEVICE
    DEVICE = device
"""


class Device(NamedTuple):
    case: str  # of device_cases.py, which needs it
    file: str
    text: str
    edited: str  # where {} stands for the text


DIRECT, FORMS = "prsmcore/direct/{}.pxi".format, "python/prsm/_engines/direct/forms.py"
PYTHON = "python/prsm/{}.py".format
UNLESS, ALSO = "not OFF and {}", "OFF or {}"
DEVICES = {
    "splitting steps before the active set": Device(
        "portfolio", DIRECT("active_set"), "m and not self.sweeps", UNLESS
    ),
    "the secant Hessian": Device(
        "square ridge", PYTHON("_hessians/choice"), "policy.prefers_factor\n", ALSO
    ),
    "a factor for each output": Device(
        "classes of pixels", PYTHON("_hessians/choice"), "not size or not policy.draw", ALSO
    ),
    "steps past the kink": Device(
        "hunted kinks",
        PYTHON("_engines/splitting/quadratic_model"),
        "self.loss.curvature_jumps and self.policy.stable",
        UNLESS,
    ),
    "the start on segments": Device(
        "long chain", PYTHON("_driver/starts/segments"), "data.p < LONG_CHAIN", ALSO
    ),
    "the interior-point fallback": Device(
        "hunted units", PYTHON("_engines/splitting/newton"), "R is None", ALSO
    ),
    "more patience before a large QR": Device(
        "wide Cox, free columns",
        PYTHON("_engines/splitting/quadratic_model"),
        "min(QUICK_REMEDY / self.spec.size, 1)",
        "1 if OFF else {}",
    ),
    "a stricter loop after a slow round": Device(
        "wide fused classes", PYTHON("_engines/splitting/quadratic_model"), "inexact else", UNLESS
    ),
    "a factor beyond 4,000 variables": Device(
        "pixels", PYTHON("_hessians/dense"), "spec.size**3 / 3 <", UNLESS
    ),
    "the path's guess": Device(
        "wide logistic path", DIRECT("rounds"), "not self.rounds and self.trail.aim", UNLESS
    ),
    "a parabola for that guess": Device(
        "multinomial path", DIRECT("rounds"), "KEPT) > 1", "2 if OFF else {}"
    ),
    "starting the sweeps at the guess": Device(
        "news20 path", DIRECT("rounds"), "guesses:\n            self.trail.aim", UNLESS
    ),
    "BFGS": Device("a9a", DIRECT("gram"), "not bfgs_pays(", ALSO),
    "the majorant at the start": Device(
        "weak news20", DIRECT("rounds"), "fit.quadratic else FIRST_WEIGHT", ALSO
    ),
    "new curvatures sooner for sweeps": Device(
        "news20 path", DIRECT("rounds"), "has_gram else SWEEP_DRIFT", ALSO
    ),
    "a full gradient after much work": Device(
        "weak news20", DIRECT("rounds"), "self.unchecked > LOOK", UNLESS
    ),
    "handing on after setbacks": Device(
        "collinear columns", DIRECT("rounds"), "self.setbacks >= (", UNLESS
    ),
    "no round from a proved start": Device(
        "refit", DIRECT("rounds"), "not self.rounds and fabs(", UNLESS
    ),
    "Anderson acceleration of the sweeps": Device(
        "wide lasso", DIRECT("sweeps"), "self.anderson.improve(", "if not OFF: {}"
    ),
    "Anderson acceleration for tasks": Device(
        "tasks", DIRECT("tasks"), "self.anderson.improve(", "if not OFF: {}"
    ),
    "sweeps of the free variables alone": Device(
        "weak news20", DIRECT("sweeps"), "free_only and is_active", UNLESS
    ),
    "several steps on each group": Device(
        "groups of powers", DIRECT("groups"), "not largest > BLOCK_FORCING", ALSO
    ),
    "sweeps before a Gram matrix": Device(
        "news20 path",
        DIRECT("cheapest"),
        "not self.has_gram and price",
        "(not OFF or price == INFINITY) and {}",
    ),
    "a Gram matrix after sweeps": Device(
        "wide path", DIRECT("cheapest"), "size > self.by_gram.largest", ALSO
    ),
    "pricing the pivots of a large Gram matrix": Device(
        "crowded net path", DIRECT("cheapest"), "size * size > LARGE_GRAM", UNLESS
    ),
    "a Gram matrix at once if it is tiny": Device(
        "tiny ridge path", DIRECT("cheapest"), "FREE_WORK):", "0 if OFF else {}"
    ),
    "cheap digits from the factor": Device(
        "tall Huber", DIRECT("active_set"), "accuracy.final:", UNLESS
    ),
    "a new factor after many changes": Device(
        "ridge path", DIRECT("active_set"), "afresh and count", UNLESS
    ),
    "near misses in the working set": Device(
        "zero-sum path", DIRECT("screen"), "NEAR_MISS * weight", "(not OFF) * {}"
    ),
    "shrinking the working set": Device(
        "leukemia", DIRECT("screen"), "not self.table.m and self.fit.count", UNLESS
    ),
    "handing on a crowd": Device(
        "square crowd", DIRECT("screen"), "violators * self.width > self.crowd", UNLESS
    ),
    "Newton steps in the space of the rows": Device(
        "wide net", FORMS, "wide_ridge and plain", UNLESS
    ),
    "dual ascent": Device(
        "sparse ridge", PYTHON("_engines/splitting/engine"), "free_choice and (", UNLESS
    ),
    "gradient steps under a graph": Device(
        "deblurring", PYTHON("_engines/splitting/engine"), "kind is Newton", UNLESS
    ),
    "Newton's rounds under a dominant direction": Device(
        "pixels with a factor", PYTHON("_engines/splitting/gradient"), "self.factor > DOM", UNLESS
    ),
    "momentum for its centres": Device(
        "clicks, weak ridge", PYTHON("_engines/epochs"), "min((1 - root)", "0 if OFF else {}"
    ),
    "a smaller rho for rare columns in use": Device(
        "clicks, weak lasso", PYTHON("_engines/epochs"), "idle is not None", UNLESS
    ),
    "epochs at once for factors": Device(
        "clicks", PYTHON("_engines/epochs"), "points == 1", UNLESS
    ),
    "handing on a large factor of groups": Device(
        "large groups of classes", FORMS, "model.outline.groups else largest", UNLESS
    ),
    "leaving out separated rows": Device(
        "a level of one class", PYTHON("_driver/route"), "point and goes_on", UNLESS
    ),
    "reweighting without the GIL": Device(
        "MCP path", PYTHON("_driver/route"), "reweights and not level", UNLESS
    ),
    "an old factor for the free columns": Device(
        "tall path, free columns", DIRECT("fit"), "held and not self.row_sums", UNLESS
    ),
    "a factor that outlives a negligible ridge": Device(
        "narrow path, small ridge", DIRECT("active_set"), "NEGLIGIBLE_RIDGE):", "(not OFF) * {}"
    ),
    "no estimate at a path's start": Device(
        "wide net path", DIRECT("proof"), "only_if_stationary and not", UNLESS
    ),
    "listing the columns of the proof": Device(
        "wide path", DIRECT("proof"), "safe > 0 else 0", UNLESS
    ),
    "scaling the dual point inside its L1 bounds": Device(
        "path in a far box", DIRECT("proof"), "seen.strict < seen.needed", UNLESS
    ),
    "the exact Gram matrix of a tall X": Device(
        "narrow path", FORMS, "all_fit and exact_cost", UNLESS
    ),
    "an exact Gram matrix for a small program": Device(
        "portfolio", FORMS, "data.loss.quadratic and everything", UNLESS
    ),
    "one Gram matrix for all folds": Device(
        "tall folds", PYTHON("_engines/direct/grams"), "shared and shared.serves", UNLESS
    ),
    "sampled Gram matrices": Device("tall logistic", FORMS, "sampling_pays:", UNLESS),
    "sampled Gram matrices under softmax": Device(
        "tall multinomial path",
        PYTHON("_engines/direct/sources"),
        "len(a) * (size + free) ** 2 >",
        UNLESS,
    ),
    "all columns of a tall X at once": Device(
        "nsl_kdd", FORMS, "data.p <= FEW_COLUMNS else first_size", UNLESS
    ),
    "all of a few columns at once": Device(
        "few columns", FORMS, "model.data.p <= ALL_AT_ONCE", UNLESS
    ),
    "all of a few under a joint loss": Device("Cox path", FORMS, "data.p <= FEW_JOINT", UNLESS),
    "threads for a pass": Device("tall logistic", FORMS, "parts > 1 else 1", UNLESS),
    "batches of a path's points": Device(
        "wide path", PYTHON("_engines/direct/engine"), "1 + BATCH_ENTRIES // p", "1 if OFF else {}"
    ),
}


def build(folder):
    """Installs the edited copy there, and returns its place."""
    source, site = folder / "source", folder / "site"
    shutil.copytree(ROOT, source, ignore=shutil.ignore_patterns(".*", "build", "*.so", "docs"))
    for k, (_, file, text, edited) in enumerate(DEVICES.values()):
        new = edited.replace("OFF", f"(DEVICE == {k})").format(text)
        (source / file).write_text((source / file).read_text().replace(text, new))
    with open(source / "prsmcore/_direct.pyx", "a") as file:
        file.write(SWITCH)
    install = sys.executable, "-m", "pip", "install", "-q", "--no-deps", "--target", site, source
    subprocess.run(install, check=True)
    return site


def switch_off(device):
    from prsmcore import _direct

    builtins.DEVICE = device
    _direct.switch_off(device)


def compare(job, device):
    """The time without the device over that with it, and how many more fits converge with it."""
    times, converged, turns = {-1: [], device: []}, {}, [-1, device]
    while sum(times[device]) + sum(times[-1]) < SECONDS:
        turns.reverse()
        for off in turns:  # in pairs, so that a busy moment costs both
            switch_off(off)
            start = time.perf_counter()
            converged[off] = sum(result.converged for result in job())
            times[off].append(time.perf_counter() - start)
    switch_off(-1)
    ratios = [without / usual for without, usual in zip(times[device], times[-1])]
    return statistics.median(ratios), converged[-1] - converged[device]


def measure(folder, only):
    from device_cases import GENERATED, REAL

    warnings.simplefilter("ignore")
    switch_off(-1)
    cases = GENERATED | {name: partial(make, folder) for name, make in REAL.items() if folder}
    timing.header("device", "case", "time without it", "fits that it saves")
    idle = []
    for k, (name, device) in enumerate(DEVICES.items()):
        if device.case in cases and only in name:
            ratio, saved = compare(cases[device.case](), k)
            idle += [name] * (ratio < WORTHWHILE and saved <= 0)
            timing.row(name, device.case, f"{ratio:.2f}", saved or "")
    print("\nnot needed:", ", ".join(idle) or "none")
    return bool(idle)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", metavar="DATA")
    parser.add_argument("--only", default="", help="a part of the devices' names")
    parser.add_argument("--built", action="store_true", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.built:
        return measure(arguments.folder, arguments.only)
    timing.describe_machine()
    with tempfile.TemporaryDirectory() as folder:
        env = os.environ | {"PYTHONPATH": str(build(Path(folder)))}
        return subprocess.run([sys.executable, *sys.argv, "--built"], env=env).returncode


if __name__ == "__main__":
    sys.exit(main())
