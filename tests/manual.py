"""Running the manual's examples, in order, in the current folder."""

import contextlib
import io
import re
import shlex
from pathlib import Path

from benchtools.cli import main

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
_BLOCK = re.compile(r'^```(\w+)(?: title="(\S+)")?\n(.*?)^```', re.S | re.M)


def _command(line):
    assert "--bench" not in line or "--bench sim-" in line or "--dry-run" in line
    with contextlib.redirect_stderr(io.StringIO()) as errors:
        try:
            main(shlex.split(line, comments=True)[1:])
        except SystemExit as ended:
            assert ended.code == 0, f"{line}: {errors.getvalue()}"


def with_outputs(text):
    """The page, with what each block really printed in the `console` block after it. `text` blocks are not run."""
    names, printed = {}, io.StringIO()

    def run(block):
        nonlocal printed
        language, name, code = block.groups()
        if language == "console":
            output = printed.getvalue().replace(str(Path.cwd()), ".").replace("\\", "/").strip()
            return f"```console\n{output}\n```"
        with contextlib.redirect_stdout(printed := io.StringIO()):
            if name:
                Path(name).write_text(code, encoding="utf-8")
            elif language == "python":
                exec(code, names)
            elif language == "sh":
                for line in code.splitlines():
                    if line.startswith("benchtools "):
                        _command(line)
        return block[0]

    return _BLOCK.sub(run, text)
