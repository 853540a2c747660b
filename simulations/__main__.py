"""The command `python -m simulations [NAME ...]`, which rebuilds the folders of results/.

Run it from the root of the checkout. It exits with an error if any of the rebuilt reports does not pass.
"""

import importlib
import json
import re
import shutil
import sys
from pathlib import Path

import click

from mewma_validate.cli import main as mewma_validate

# Each of these results is the report of a mewma-validate command.
COMMANDS = {
    "table2": "reproduce table2",
    "table2-proved": "reproduce table2 --prove",
    "table2-numpy": "reproduce table2 --engine numpy --replications 7e5",
    "table1": "reproduce table1",
    "figures": "reproduce figures",
    "method-comparison": "run simulations/method-comparison.toml",
    "mcusum": "run simulations/mcusum.toml",
    "ranking": "rank --chart mcusum,mc1,hotelling,mewma --chart examples/largest.py:Largest -p 3 --allowance 0.5 "
    "--lambda 0.1 --arl0 200 --shift 0.25,0.5,1,1.5,2,3 --replications 1e6",
    "ranking-on-data": "rank --chart mewma,mcusum --chart examples/spatial_sign.py:SpatialSign -p 3 --lambda 0.1 "
    "--allowance 0.5 --arl0 200 --shift 0.25,0.5,1,2,3 --change-point 1,5,20 --distribution normal,t,skewed --df 3 "
    "--replications 5e5",
    "ranking-tuned": "rank --chart mcusum,mc1,hotelling --chart examples/adaptive_mewma.py:AdaptiveMewma "
    "--chart examples/mewma_shewhart.py:MewmaShewhart -p 3 --arl0 200 --shift 0.5,1,2,3 --overall "
    "--measure conditional --tune smoothing=0.02:0.5 --tune allowance=0.1:1.5 --tune k=3:6 --tune limit=13:25",
    "table2-quasi": "reproduce table2 --engine quasi --precision paper",
    "table2-billion": "reproduce table2 --replications 1e9",
}
# Each of these results comes from the function `report` of the module with that name.
SCRIPTS = (
    "sweep",
    "enclosures",
    "changes",
    "sampling",
    "collocation",
    "calibration",
    "precision",
    "power",
    "coverage",
    "dependence",
    "robust",
    "interval",
    "advice",
    "signals",
    "screening",
    "verification",
    "noise",
    "spc",
)


def record_in_index(folder):
    """Write the commit that made a report into the last column of the report's row in results/README.md."""
    run = json.loads((folder / "run.json").read_text(encoding="utf-8"))
    commit = (run["commit"] or "unknown")[:7] + (", modified" if run["source_modified"] else "")
    index = folder.parent / "README.md"
    row = re.compile(rf"^(\| \[{re.escape(folder.name)}\].* \| )`[^`]*` \|$", re.MULTILINE)
    index.write_text(row.sub(rf"\1`{commit}` |", index.read_text(encoding="utf-8")), encoding="utf-8")


@click.command()
@click.argument("names", nargs=-1, type=click.Choice([*SCRIPTS, *COMMANDS]))
@click.option("--resume", is_flag=True, help="Keep the checkpoints of earlier runs.")
def rebuild(names, resume):
    """Rebuild the named results, or all of them (about ten hours on two cores)."""
    failed = []
    for name in names or [*SCRIPTS, *COMMANDS]:
        folder = Path("results") / name
        if name in COMMANDS:
            if not resume:
                shutil.rmtree(folder, ignore_errors=True)
            passed = mewma_validate([*COMMANDS[name].split(), "--out", str(folder)]) == 0
        else:
            report = importlib.import_module(f"simulations.{name}").report()
            report.save(folder, command=f"python -m simulations {name}")
            print(report.summary())
            passed = report.passed
        record_in_index(folder)
        failed += [] if passed else [name]
    sys.exit(f"Not passed: {', '.join(failed)}" if failed else 0)


if __name__ == "__main__":
    rebuild()
