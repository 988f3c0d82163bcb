"""python benchmarks/run.py [PART ...], on Linux or macOS. With no part, all run."""

import os
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

PARTS = (
    "speed",
    "release",
    "agreement",
    "baselines",
    "exhaustive",
    "scaling",
    "space",
    "large",
    "rooms",
    "campaign",
    "files",
    "accuracy",
    "errors",
    "calibration",
)


def main(wanted: list[str]) -> None:
    if unknown := set(wanted) - set(PARTS):
        raise SystemExit(f"unknown part {unknown.pop()}. Choose from: {', '.join(PARTS)}.")
    # One thread for everyone, set before any numerical library loads.
    for library in ("OMP", "OPENBLAS", "MKL", "NUMBA"):
        os.environ[f"{library}_NUM_THREADS"] = "1"
    import accuracy
    import agreement
    import baselines
    import calibration
    import campaigns
    import error_bars
    import large_arrays
    import reading
    import rooms
    import space
    import speed
    from measuring import machine

    print(machine())
    with TemporaryDirectory() as name:
        scratch = Path(name)
        if "speed" in wanted:
            campaigns.study(scratch, baseline_s=speed.compare())
        if "release" in wanted:
            speed.beside_the_release(scratch)
            campaigns.beside_the_release(scratch)
        if "agreement" in wanted:
            agreement.main(scratch)
        if "baselines" in wanted:
            baselines.main()
        if "space" in wanted:
            space.main(scratch)
        if "large" in wanted:
            large_arrays.main(scratch)
        if "rooms" in wanted:
            rooms.main(scratch)
        if "exhaustive" in wanted:
            speed.exhaustive()
        if "scaling" in wanted:
            speed.scaling()
        if "campaign" in wanted:
            campaigns.large_runs(scratch)
            campaigns.many_runs(scratch)
        if "files" in wanted:
            reading.main(scratch)
        if "errors" in wanted:
            error_bars.main(scratch)
        if "calibration" in wanted:
            calibration.main(scratch)
    if "accuracy" in wanted:
        accuracy.reference_scene()
        accuracy.random_scenes()
        accuracy.coarse_against_exhaustive()


if __name__ == "__main__":
    main(sys.argv[1:] or list(PARTS))
