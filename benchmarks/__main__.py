"""The command `python -m benchmarks [NAME ...]`. Each name is a module of this package, whose `run` is called."""

import importlib

import click

from mewma_validate.report.saving import environment

NAMES = (
    "solver",
    "proof",
    "simulation",
    "quasi",
    "rules",
    "collocation",
    "sampling",
    "monitoring",
    "guarantee",
    "verification",
    "audit",
    "startup",
)


@click.command()
@click.argument("names", nargs=-1, type=click.Choice(NAMES))
def run(names):
    """Run the named benchmarks, or all of them, and print their tables. The machine should be otherwise idle."""
    described = environment()
    for facts in (described["versions"], described["hardware"]):
        print(", ".join(f"{name} {value}" for name, value in facts.items()))
    print("In each table, a ratio or a speed-up is the first measurement divided by the second.")
    for name in names or NAMES:
        importlib.import_module(f"benchmarks.{name}").run()


if __name__ == "__main__":
    run()
