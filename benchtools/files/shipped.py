"""Where the shipped procedures, benches and driver profiles are, and the user's data folder."""

import os
from pathlib import Path, PureWindowsPath

from benchtools.errors import InputError

_PACKAGE = Path(__file__).resolve().parent.parent


def shipped_folder(name: str) -> Path:
    """A wheel holds these folders inside the package; a checkout holds them beside it."""
    inside = _PACKAGE / "_shipped" / name
    return inside if inside.is_dir() else _PACKAGE.parent / name


def find_file(name_or_path: str | Path, folder: str, what: str) -> Path:
    """A path as given; else a name, looked for here, in the folder that `init` made, then among ours."""
    given = Path(name_or_path).expanduser()
    candidates = [given]
    if given.name == str(name_or_path) and given.suffix.lower() != ".toml":
        name = f"{given.name}.toml"
        candidates += [Path(name), Path(folder) / name, shipped_folder(folder) / name]
    for candidate in candidates:
        if candidate.is_file():
            return candidate.resolve()
    names = ", ".join(sorted(path.stem for path in shipped_folder(folder).glob("*.toml")))
    raise InputError(f"There is no {what} '{name_or_path}'. Give a path, or one of these names: {names}.")


def data_folder() -> Path:
    """Holds the default LF database. BENCHTOOLS_HOME overrides it."""
    import platformdirs

    folder = Path(os.environ.get("BENCHTOOLS_HOME") or platformdirs.user_data_dir("benchtools", False))
    folder.mkdir(parents=True, exist_ok=True)
    return folder


def beside(owner: Path, name: str) -> Path:
    """Give a file that another names: relative to that one, with either kind of slash."""
    return owner.parent / Path(PureWindowsPath(name).as_posix()).expanduser()
