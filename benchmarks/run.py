"""python benchmarks/run.py [PART ...], on Linux or macOS. With no part, all run."""

import os
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

PARTS = ("speed", "exhaustive", "scaling", "campaign", "files", "accuracy")


def main(wanted: list[str]) -> None:
    if unknown := set(wanted) - set(PARTS):
        raise SystemExit(f"unknown part {unknown.pop()}. Choose from: {', '.join(PARTS)}.")
    # One thread for everyone, set before any numerical library loads.
    for library in ("OMP", "OPENBLAS", "MKL", "NUMBA"):
        os.environ[f"{library}_NUM_THREADS"] = "1"
    import accuracy
    import campaigns
    import speed
    from measuring import machine

    print(machine())
    with TemporaryDirectory() as name:
        scratch = Path(name)
        if "speed" in wanted:
            campaigns.study(scratch, baseline_s=speed.compare())
        if "exhaustive" in wanted:
            speed.exhaustive()
        if "scaling" in wanted:
            speed.scaling()
        if "campaign" in wanted:
            campaigns.large_runs(scratch)
            campaigns.many_runs(scratch)
        if "files" in wanted:
            campaigns.large_files(scratch)
    if "accuracy" in wanted:
        accuracy.reference_scene()
        accuracy.random_scenes()
        accuracy.coarse_against_exhaustive()


if __name__ == "__main__":
    main(sys.argv[1:] or list(PARTS))
