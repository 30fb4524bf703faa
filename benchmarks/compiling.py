"""What each of our changes to numba saves, in the CPU time of compiling and of a run.

    python benchmarks/compiling.py FILE [--without NAME[+NAME]...]

For each row, FILE is ingested and linked twice with one worker: first with no compiled code, and
then again with what that left. The server's time is not counted. A change earns its place in
heliolinc_db/machine_code.py by saving over 5% of a run, or a fifth of the compiling.
"""

import argparse
import os
import resource
import subprocess
import sys
import tempfile

CHANGES = ("linking", "constants", "memory-manager", "loading")


def leave_out(name: str) -> None:
    """Gives numba its own way back, before any kernel is declared."""
    from numba.core import compiler

    from heliolinc_db import kernel_cache, machine_code

    match name:
        case "linking":
            machine_code._HelperCompiler.__init__ = compiler.Compiler.__init__
            machine_code._KernelCompiler.__init__ = compiler.Compiler.__init__
        case "constants":
            del machine_code._Dispatcher.get_call_template
        case "memory-manager":
            del machine_code._OPTIONS["_nrt"]
    if name in ("loading", "memory-manager"):  # The memory manager needs the compiler loaded.
        load = kernel_cache.KernelCache.load_overload

        def refresh_and_load(cache, signature, context):
            context.refresh()
            return load(cache, signature, context)

        kernel_cache.KernelCache.load_overload = refresh_and_load


def link(file: str, without: str) -> None:
    """Prints the number of linkages, and this process's CPU seconds."""
    if without == "all":
        os.environ["HELIOLINC_STOCK_NUMBA"] = "1"
    elif without != "nothing":
        for name in without.split("+"):
            leave_out(name)
    from heliolinc_db.cli.main import main

    with tempfile.TemporaryDirectory() as folder:
        for words in (["ingest", file], ["link", "--workers", "1"]):
            if status := main(["--db", f"{folder}/db", "--quiet", *words]):
                sys.exit(status)
        usage = resource.getrusage(resource.RUSAGE_SELF)
        main(["--db", f"{folder}/db", "sql", "--csv", "SELECT count(*) FROM linkages"])
    print(usage.ru_utime + usage.ru_stime)


def measure(file: str, without: str) -> str:
    command = [sys.executable, __file__, file, "--once", without]
    with tempfile.TemporaryDirectory() as cache:
        environment = os.environ | {"NUMBA_CACHE_DIR": cache}
        first, second = (
            subprocess.check_output(command, env=environment, text=True).split() for _ in range(2)
        )
    run_s = float(second[-1])
    return f"| {without} | {float(first[-1]) - run_s:.0f} | {run_s:.1f} | {second[-2]} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("file", help="of observations")
    parser.add_argument("--without", nargs="+", default=["nothing", *CHANGES, "all"])
    parser.add_argument("--once", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.once:
        link(arguments.file, arguments.once)
        return
    print("| without | compiling, CPU s | run, CPU s | linkages |\n|---|---|---|---|")
    for without in arguments.without:
        print(measure(arguments.file, without), flush=True)


if __name__ == "__main__":
    main()
