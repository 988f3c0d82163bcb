"""The command line. Each command imports what it needs only when it runs."""

import atexit
import gc
import os
import sys
from typing import Any

import click

from nfpipe._version import __version__
from nfpipe.cli import calibration, exchange, experiments, exports, stages
from nfpipe.cli.console import say
from nfpipe.errors import NfpipeError

BAD_INPUT, INTERRUPTED = 2, 130
_OBJECTS_PER_COLLECTION = 50_000


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)

    def invoke(self, ctx: click.Context) -> Any:
        # The matrices are small, so more BLAS threads only get in each other's way.
        for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
            os.environ.setdefault(name, "1")
        # Freeing every module's objects one by one at the end would add a tenth to a short command.
        atexit.register(gc.freeze)
        # Imports and figures make many objects that live on. Searching them less often saves time.
        gc.set_threshold(_OBJECTS_PER_COLLECTION)
        # A Windows code page must not turn a user's file name into a crash.
        if hasattr(sys.stdout, "reconfigure"):
            sys.stdout.reconfigure(errors="backslashreplace")
        try:
            return super().invoke(ctx)
        except BrokenPipeError:
            raise
        except NfpipeError as error:
            say(str(error), "error")
        except OSError as error:
            say(
                f"{error.filename or 'nfpipe'}: {error.strerror or error}. Check the path.", "error"
            )
        except MemoryError:
            say("ran out of memory. Try fewer --jobs, snapshots or elements.", "error")
        except KeyboardInterrupt:
            say("Interrupted. Finished files are whole; run the same command again to go on.")
            ctx.exit(INTERRUPTED)
        raise click.exceptions.Exit(BAD_INPUT)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="nfpipe")
def main() -> None:
    """Locate near-field sources from CST Studio Suite exports, and report against the truth.

    \b
    Try it:  nfpipe example demo
             nfpipe run demo

    Exit status: 0 done, 1 some runs failed, 2 bad input or usage.
    """


for command in (
    stages.run,
    stages.ingest,
    stages.localize,
    stages.report,
    calibration.calibrate,
    exports.inspect,
    exports.init,
    exports.example,
    experiments.simulate,
    experiments.study,
    exchange.save_scenes,
    exchange.add_estimates,
):
    main.add_command(command)
