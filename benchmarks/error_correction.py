"""Run the tutorial on error correction, which prints its figures, and draw the manual's picture."""

import json
from pathlib import Path

ROOT = Path(__file__).parents[1]
TUTORIAL = ROOT / "tutorials" / "8_error_correction.ipynb"


def main():
    variables = {}
    for cell in json.loads(TUTORIAL.read_text("utf-8"))["cells"]:
        if cell["cell_type"] == "code":
            exec(compile("".join(cell["source"]), TUTORIAL.name, "exec"), variables)
    variables["figure"].savefig(ROOT / "docs" / "error_correction.png", dpi=110)


if __name__ == "__main__":
    main()
