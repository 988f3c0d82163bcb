"""Release 0.2.0, exported from git, to measure beside the working tree in the same run."""

import compileall
import io
import os
import subprocess
import sys
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from unittest import mock

RELEASE, COMMIT = "0.2.0", "23f87a892dd2be7f307f91c981ed882e50dc7b08"


@contextmanager
def released(scratch: Path) -> Iterator[None]:
    """Every Python started inside this imports the release, with the same dependencies.

    For example: `with released(scratch): in_child("-m", "nfpipe", "run", export)`.
    """
    with mock.patch.dict(os.environ, _environment(scratch)):
        yield


@cache
def _environment(scratch: Path) -> dict[str, str]:
    root, target = Path(__file__).parents[1], scratch / f"nfpipe-{RELEASE}"
    command = ["git", "-C", str(root), "archive", "--format=zip", f"{COMMIT}:pipeline"]
    exported = subprocess.run(command, capture_output=True)
    if exported.returncode:
        raise SystemExit(
            f"this needs a git clone that holds commit {COMMIT}: git fetch --unshallow"
        )
    zipfile.ZipFile(io.BytesIO(exported.stdout)).extractall(target)
    # Both get their bytecode, even where Python is set not to keep any.
    for source in (target, root / "pipeline"):
        compileall.compile_dir(source, quiet=1)
    paths = [str(target), *filter(None, [os.environ.get("PYTHONPATH")])]
    environment = {"PYTHONPATH": os.pathsep.join(paths)}
    asking = [sys.executable, "-c", "import nfpipe; print(nfpipe.__file__)"]
    found = subprocess.check_output(asking, env=os.environ | environment, text=True).strip()
    if not Path(found).is_relative_to(target):
        raise SystemExit(f"Python imports {found} in place of the exported release")
    return environment
