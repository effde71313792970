"""Run a tutorial as its reader would, and refresh its pictures: `python docs/tools/run_tutorial.py docs/PAGE.md`.

The page's code blocks run in order, in a new folder made by `gmgm init`:

- `sh`: each line is a `gmgm` command. A line may be continued with a backslash.
- `python`: the blocks share their variables.
- any other block whose first line is `# file: NAME` is saved under that name.

Other blocks, such as `text` and `console`, are only shown. A picture `images/NAME.png` of the page must be saved by its
code as `NAME.png`.
"""

import contextlib
import os
import re
import shlex
import shutil
import sys
import tempfile
from pathlib import Path

import matplotlib

from gmgm.cli import app


def run(page: Path, folder: Path) -> dict:
    """Run the page in `folder`, and return the variables of its Python blocks."""
    text, variables = page.read_text(encoding="utf-8"), {"__name__": "__main__"}
    matplotlib.use("Agg")
    with contextlib.chdir(folder):
        _command("gmgm init .")
        for language, block in re.findall(r"^```(\w*)\n(.*?)^```", text, re.MULTILINE | re.DOTALL):
            if named := re.match(r"# file: (\S+)", block):
                Path(named[1]).parent.mkdir(parents=True, exist_ok=True)
                Path(named[1]).write_text(block, encoding="utf-8")
            elif language == "python":
                exec(compile(block, page.name, "exec"), variables)
            elif language == "sh":
                for line in block.replace("\\\n", " ").splitlines():
                    _command(line)
    return variables


def pictures(page: Path) -> list[str]:
    return re.findall(r"\]\(images/([^)]+)\)", page.read_text(encoding="utf-8"))


def _command(line: str) -> None:
    if not (words := shlex.split(line, comments=True)):
        return
    if words[0] != "gmgm":
        raise ValueError(f"'{line}' is not a gmgm command. Put it in a console block, which is not run.")
    print(f"$ {line}", flush=True)
    if status := app(words[1:], prog_name="gmgm", standalone_mode=False):
        raise RuntimeError(f"'{line}' ended with status {status}.")


if __name__ == "__main__":
    os.environ.pop("MLFLOW_TRACKING_URI", None)  # a tutorial registers models, so it gets a store of its own
    for page in [Path(name).resolve() for name in sys.argv[1:]]:
        with tempfile.TemporaryDirectory() as folder:
            run(page, Path(folder))
            (page.parent / "images").mkdir(exist_ok=True)
            for name in pictures(page):
                shutil.copyfile(Path(folder) / name, page.parent / "images" / name)
