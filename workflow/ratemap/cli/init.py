"""`ratemap init`: a folder to start from."""

from pathlib import Path

from ratemap.checkout import EXAMPLES, ROOT
from ratemap.errors import InputError, listing, unwritable


def write_new_files(folder: Path, contents: dict[str, bytes]) -> None:
    """Write all of the files, or none if one of them would replace something else."""
    try:
        taken = [
            folder / name
            for name, content in contents.items()
            if (folder / name).exists() and (folder / name).read_bytes() != content
        ]
        if taken:
            raise InputError(f"{listing(taken)}: already there, so nothing was written. Choose a new folder.")
        for name, content in contents.items():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).write_bytes(content)
    except OSError as error:
        raise unwritable(error.filename, error) from None


def write_examples(folder: Path) -> None:
    data = [path for path in (ROOT / "resources").iterdir() if path.is_file() and path.suffix != ".py"]
    write_new_files(folder, {path.relative_to(ROOT).as_posix(): path.read_bytes() for path in [EXAMPLES, *data]})


def write_guessed_config(
    folder: Path, areas: str, counts: str | None, population: str | None, sheet: str | None
) -> str:
    from ratemap.cli.guess.config import Files, guess_config

    text = guess_config(folder, Files(areas, counts, population, sheet))
    write_new_files(folder, {EXAMPLES.name: text.encode()})
    return text
