"""Draws docs/example.png by the README's code. Run it as `python -m benchmarks.readme_figure`."""

import re
from contextlib import chdir
from pathlib import Path

ROOT = Path(__file__).parents[1]


def main():
    (example,) = re.findall(r"```python\n(.*?)```", (ROOT / "README.md").read_text("utf-8"), re.S)
    with chdir(ROOT / "docs"):
        exec(compile(example, "README.md", "exec"), {})


if __name__ == "__main__":
    main()
