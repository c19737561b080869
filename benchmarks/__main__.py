"""Runs the scenarios, and prints the median of each figure as a Markdown table."""

import argparse
import statistics
import sys
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor
from functools import partial

from benchmarks import download, large_site, scenarios
from benchmarks.rig import Rig, machine

MODULES = (scenarios, download, large_site)
ON_A_LINE = ("one_dead", "commands", "all_groups", "three_meters", "download_on_a_line")
# These measure CPU or need much of it, so nothing runs beside them.
ALONE = ("four_meters", "scale", "download_memory")
WITH_PEERS = ("four_meters", "one_dead")


def main():
    parser = argparse.ArgumentParser(prog="script/benchmark", description=__doc__)
    parser.add_argument(
        "names", nargs="*", metavar="SCENARIO", help=f"default: {' '.join(ON_A_LINE + ALONE)}"
    )
    parser.add_argument("--runs", type=int, default=5)
    parser.add_argument("--jobs", type=int, default=1, help="lines measured at once; each needs little CPU")
    parser.add_argument(
        "--modpoll", metavar="PATH", help="modpoll2mqtt's program; without it, no peer is run"
    )
    args = parser.parse_args()
    if unknown := set(args.names) - {*ON_A_LINE, *ALONE}:
        parser.error(f"there is no scenario {unknown.pop()}")
    programs = (scenarios.OURS, scenarios.MODPOLL, scenarios.PLAIN)[: 3 if args.modpoll else 1]

    def runs_of(names):
        for name in (name for name in names if name in args.names or not args.names):
            scenario = next(getattr(module, name) for module in MODULES if hasattr(module, name))
            one_run = (
                [partial(scenario, it, args.modpoll) for it in programs] if name in WITH_PEERS else [scenario]
            )
            yield from one_run * args.runs

    with Rig() as rig:
        rig.output_of(sys.executable, "-c", "import bridge.cli.run")  # compiles the byte code
    figures = defaultdict(lambda: defaultdict(list))
    for names, jobs in ((ON_A_LINE, args.jobs), (ALONE, 1)):
        with ThreadPoolExecutor(jobs) as pool:
            for result in pool.map(lambda run: run(), runs_of(names)):
                for (row, program), figure in result.items():
                    figures[row][program].append(figure)
                    print(f"{row}, {program}: {figure:.4g}", file=sys.stderr)
    print(f"Medians of {args.runs} runs on {machine()}.\n")
    print("| |", " | ".join(programs), "|\n|---" + "|---" * len(programs) + "|")
    for row, found in figures.items():
        cells = (f"{statistics.median(found[it]):.4g}" if it in found else "" for it in programs)
        print(f"| {row} |", " | ".join(cells), "|")


if __name__ == "__main__":
    main()
