"""The `ratemap` command."""

import argparse
import contextlib
import gc
import hashlib
import json
import shlex
import sys
import threading
from collections.abc import Sequence
from pathlib import Path

from ratemap.checkout import PROFILES, SNAKEFILE
from ratemap.cli import terminal
from ratemap.cli.init import guess_config, write_examples, write_new_files
from ratemap.errors import InputError, pluralise, unwritable
from ratemap.runtime.warm import start_warm_server
from ratemap.version import __version__

_DEFAULT_CONFIG = "config.yaml"
_CLUSTER_OPTIONS = {"--profile", "--executor", "-e"}
_NO_LOCAL_JOBS = {*_CLUSTER_OPTIONS, "-n", "--dry-run", "--dryrun"}
# After a run with one of these, a study's report may be that of an earlier run.
_PARTIAL_RUN_OPTIONS = ("targets", "until", "omit_from", "batch", "immediate_submit", "touch", "config")


def _parser() -> argparse.ArgumentParser:
    """Return the command line's argument parser, with the commands `run`, `check` and `init`."""
    parser = argparse.ArgumentParser(
        prog="ratemap", description="Small-area health maps, with each answer tested by simulation on your own map."
    )
    parser.add_argument("--version", action="version", version=f"ratemap {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    run = commands.add_parser(
        "run",
        help="run the studies of a config",
        usage="ratemap run [CONFIG] [-d DIR] [--verbose] [snakemake options]",
        description=f"Runs CONFIG ({_DEFAULT_CONFIG} by default) on all cores. "
        "Other options, such as --dry-run or --cores 2, go to Snakemake and come after CONFIG.",
        allow_abbrev=False,
    )
    run.add_argument("--verbose", action="store_true", help="show Snakemake's own output, and not a progress bar")
    check = commands.add_parser("check", help="list every problem in a config and its inputs; fits nothing")
    check.add_argument("config", nargs="?", default=_DEFAULT_CONFIG, metavar="CONFIG")
    for command in (run, check):
        command.add_argument(
            "-d", "--directory", metavar="DIR", help="the working directory; by default the config's folder"
        )
    init = commands.add_parser("init", help="write the example studies, or a config for your files, into a folder")
    init.add_argument("folder", metavar="DIR", type=Path)
    init.add_argument("--areas", metavar="FILE", help="your map, or table of areas")
    init.add_argument(
        "--counts", metavar="FILE", help="your table of counts or measurements, unless they are in the map"
    )
    init.add_argument("--population", metavar="FILE", help="a table of people, if the counts lack them")
    init.add_argument("--sheet", metavar="NAME", help="the sheet that has the counts, if several could")
    return parser


def _working_directory(config: str, directory: str | None) -> Path:
    """Return the absolute path of `directory`, or else of the config's folder. Raise an InputError if it is absent."""
    folder = Path(directory) if directory else Path(config).parent
    if not folder.is_dir():
        raise InputError(f"{folder}: no such folder. The config's relative paths start there.")
    return folder.resolve()


def _with_defaults(options: list[str]) -> list[str]:
    """Return Snakemake's options: our defaults, and then the user's, so that their --cores wins.

    The name of a profile that comes with ratemap becomes its path.
    """
    arguments = []
    for option in options:
        arguments += option.split("=", 1) if option.startswith("--profile=") else [option]
    for index, name in enumerate(arguments[1:], 1):
        if arguments[index - 1] == "--profile" and (PROFILES / name).is_dir() and not Path(name).exists():
            arguments[index] = str(PROFILES / name)
    # On a cluster, this machine's cores are no limit.
    cores = [] if any(option.partition("=")[0] in _CLUSTER_OPTIONS for option in options) else ["--cores", "all"]
    return [*cores, "--rerun-incomplete", "--keep-going", *arguments]


def _snakemake(arguments: list[str]) -> int:
    """Run Snakemake in this process, and return 0 if it succeeded and 1 if not."""
    from snakemake.cli import main

    try:
        main(arguments)
    except SystemExit as stop:
        return int(bool(stop.code))
    finally:
        # Its scheduler leaves timers, which Python would wait for. A last collection would take as long again.
        for thread in threading.enumerate():
            if isinstance(thread, threading.Timer):
                thread.cancel()
        gc.freeze()
    return 0


def _snakemake_quietly(arguments: list[str], folder: Path, studies: list[str]) -> int:
    """Run Snakemake behind a progress bar, print the results or the causes of failure, and return its status."""
    from snakemake.cli import parse_args

    parsed = parse_args(arguments)[1]
    with terminal.watching(folder) as watcher:
        status = _snakemake(arguments)
    if status:
        lines = terminal.failure(watcher, folder)
    elif watcher.ran and not parsed.dryrun:
        is_complete = not any(getattr(parsed, option) for option in _PARTIAL_RUN_OPTIONS)
        lines = terminal.success(watcher, folder, studies, is_complete)
    else:
        lines = watcher.lines
    if lines:
        print(*lines, sep="\n", file=sys.stdout if watcher.ran and not status else sys.stderr)
    return status


def _run(options: list[str], directory: str | None, verbose: bool) -> int:
    """Carry out `ratemap run`. `options` has the config, if one is named, and then Snakemake's options."""
    if not _NO_LOCAL_JOBS & {option.partition("=")[0] for option in options}:
        start_warm_server()
    # The imports make many objects and no garbage, and the default would search them for some again and again.
    gc.set_threshold(200_000)
    from ratemap.config.load import read_config_file, validate_config
    from ratemap.io.results import write_text

    config = options.pop(0) if options and not options[0].startswith("-") else _DEFAULT_CONFIG
    if not Path(config).exists() and any(option.endswith((".yaml", ".yml")) for option in options):
        raise InputError("the config comes first, as in `ratemap run CONFIG --dry-run`.")
    file = read_config_file(config)
    studies = list(validate_config(file).studies)
    folder = _working_directory(config, directory)
    # Snakemake reads only UTF-8, and treats YAML as a template; a copy as JSON means what `check` saw.
    text = json.dumps(file.content, default=str)
    copy = folder / ".snakemake" / f"config-{hashlib.sha256(text.encode()).hexdigest()[:16]}.json"
    try:
        if not copy.exists():
            write_text(text, copy)
    except OSError as error:
        raise unwritable(folder, error) from None
    fixed = ["--configfile", str(copy), "--snakefile", str(SNAKEFILE), "--directory", str(folder)]
    arguments = [*fixed, *_with_defaults(options)]
    return _snakemake(arguments) if verbose else _snakemake_quietly(arguments, folder, studies)


def _check(config: str, directory: str | None) -> int:
    """Carry out `ratemap check`: print what each study holds, and raise an InputError with any problems."""
    from ratemap.config.load import read_config_file, validate_config
    from ratemap.runtime.check import check_study

    studies = validate_config(read_config_file(config)).studies
    problems = []
    warnings = 0
    with contextlib.chdir(_working_directory(config, directory)):
        for name, study in studies.items():
            account, record = check_study(study)
            print(f"{name}: {account}", *(f"  {note}" for note in record.notes), sep="\n")
            problems += record.problems
            warnings += sum(note.level == "warning" for note in record.notes)
    if problems:
        raise InputError(*problems)
    verdict = f"it can run, but read the {pluralise(warnings, 'warning')} first" if warnings else "no problems found"
    print(f"{config}: {verdict}.")
    return 0


def _init(folder: Path, areas: str | None, counts: str | None, population: str | None, sheet: str | None) -> int:
    """Carry out `ratemap init`: write a config for the user's files, or else the examples."""
    if (counts or population or sheet) and not areas:
        raise InputError("--counts, --population and --sheet need --areas, the map that they are for.")
    config = folder / _DEFAULT_CONFIG
    next_step = "ratemap run"
    if areas:
        text = guess_config(folder, areas, counts, population, sheet)
        write_new_files(folder, {config.name: text.encode()})
        print(text)
        next_step = "settle its lines as the first one says, then ratemap check"
    else:
        write_examples(folder)
    print(f"Wrote {config}. Next: {next_step} {shlex.quote(str(config))}")
    return 0


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status. Each imports what it needs, so that --help answers at once."""
    parser = _parser()
    parsed, rest = parser.parse_known_args(arguments)
    try:
        if parsed.command == "run":
            return _run(rest, parsed.directory, parsed.verbose)
        if rest:
            parser.error(f"unrecognized arguments: {' '.join(rest)}")
        if parsed.command == "check":
            return _check(parsed.config, parsed.directory)
        return _init(parsed.folder, parsed.areas, parsed.counts, parsed.population, parsed.sheet)
    except InputError as error:
        sys.stdout.flush()
        print(f"Error: {error}", file=sys.stderr)
        return 1
