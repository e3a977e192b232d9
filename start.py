"""Install benchtools into .venv beside this file, then run it.

python start.py demo    any benchtools command
python start.py test    the tests; further arguments go to pytest
"""

import hashlib
import os
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent
ENVIRONMENT = ROOT / ".venv"
SCRIPTS = ENVIRONMENT / ("Scripts" if os.name == "nt" else "bin")
PYTHON = SCRIPTS / ("python.exe" if os.name == "nt" else "python")


def install(extras: str) -> None:
    """Only when the dependencies have changed since the last time."""
    wanted = hashlib.sha256(
        (ROOT / "pyproject.toml").read_bytes() + (ROOT / "constraints.txt").read_bytes()
    ).hexdigest()
    stamp = ENVIRONMENT / f"installed{extras}.txt"
    if stamp.exists() and stamp.read_text() == wanted:
        return
    print(f"Installing into {ENVIRONMENT}. The first time takes a minute or two.", file=sys.stderr)
    if not any(SCRIPTS.glob("pip*")):
        venv.create(ENVIRONMENT, with_pip=True)
    command = [str(PYTHON), "-m", "pip", "install", "--quiet", "-c", "constraints.txt", "-e", f".{extras}"]
    if subprocess.call(command, cwd=ROOT, stdout=sys.stderr):
        sys.exit("The installation failed; pip's message is above. Check the network, and try again.")
    stamp.write_text(wanted)


def main() -> None:
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit("benchtools needs Python 3.11 or later.")
    testing = sys.argv[1:2] == ["test"]
    install("[test]" if testing else "")
    module = ["benchtools", *sys.argv[1:]]
    if testing:
        module = ["pytest", "-n", "auto", "--maxprocesses=4", "--dist=worksteal", *sys.argv[2:]]
        os.chdir(ROOT)
    if os.name != "nt":
        os.execv(PYTHON, [str(PYTHON), "-m", *module])
    child = subprocess.Popen([str(PYTHON), "-m", *module])
    while child.returncode is None:
        try:
            child.wait()
        except KeyboardInterrupt:  # the child has it too, and must be left to turn RF off
            continue
    sys.exit(child.returncode)


if __name__ == "__main__":
    main()
