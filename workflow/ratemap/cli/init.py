"""`ratemap init`, which writes a folder to start from."""

import re
from pathlib import Path

from ratemap.checkout import EXAMPLES, ROOT
from ratemap.errors import InputError, listing, unwritable

_PUBLISH = "# publish: {suppress_below: 10}   # a copy of the results without small counts"


def write_new_files(folder: Path, contents: dict[str, bytes]) -> None:
    """Write all of the files, or none if one of them would replace something else."""
    try:
        existing = [name for name in contents if (folder / name).exists()]
        if taken := [folder / name for name in existing if (folder / name).read_bytes() != contents[name]]:
            raise InputError(f"{listing(taken)}: already there, so nothing was written. Choose a new folder.")
        for name, content in contents.items():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).write_bytes(content)
    except OSError as error:
        raise unwritable(error.filename, error) from None


def write_examples(folder: Path) -> None:
    """Write the example config and its data."""
    data = [path for path in (ROOT / "resources").iterdir() if path.is_file() and path.suffix != ".py"]
    write_new_files(folder, {path.relative_to(ROOT).as_posix(): path.read_bytes() for path in [EXAMPLES, *data]})


def guess_config(
    folder: Path, areas: str, counts: str | None = None, population: str | None = None, sheet: str | None = None
) -> str:
    """Return the text of a config for the user's files, with paths as seen from `folder` and the usual analyses."""
    # These are imported here so that writing the examples does not wait for them.
    from ratemap.config.model import ANALYSIS_OPTIONS
    from ratemap.ingest.guess.lines import indented, quoted
    from ratemap.ingest.guess.study import guess_study
    from ratemap.ingest.guess.tables import Files
    from ratemap.options import PLACEHOLDER

    guess = guess_study(folder, Files(areas, counts, population, sheet))
    methods = "raw, eb" if guess.has_counts else "raw"
    if guess.has_outlines or not guess.has_counts:
        methods += ", bym2" if guess.has_outlines else ", iid"
    if_timed = "" if guess.has_time else "# "
    templates = filter(None, (block.INIT_LINE for block in ANALYSIS_OPTIONS.values()))
    analyses = [template.format(methods=methods, if_timed=if_timed) for template in templates]
    study = ['# title: "What, where and when"', *guess.lines, *analyses, _PUBLISH]
    name = re.sub(r"\W+", "_", Path(counts or areas).name.split(".")[0]).strip("_")[:60] or "study"
    todo = "Settle each open key, and check" if any(f": {PLACEHOLDER} " in text for text in study) else "Check"
    opening = [f"# {todo} each line marked GUESS. Then run `ratemap check` and `ratemap run`.", "seed: 1", "studies:"]
    return "\n".join([*opening, *indented([f"{quoted(name)}:", *indented(study)]), ""])
