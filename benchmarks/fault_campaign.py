"""Strike simulated robots with seeded faults, and judge them by what their hardware did.

    python benchmarks/fault_campaign.py --runs 10000 --results campaign.jsonl
    python benchmarks/fault_campaign.py --runs 1000 --first 100000   # the hobby servos
    python benchmarks/fault_campaign.py --story 1234
    python benchmarks/fault_campaign.py --without speed-limit --fail-fast

The exit status is 1 if any run broke a rule. docs/faults.md describes the runs and the rules.
"""

import argparse
import logging
import os
import sys
from contextlib import nullcontext
from pathlib import Path

# The runs are many and their matrices tiny, so threads would only be in each other's way.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from campaign import report
from campaign.guards import GUARDS, without
from campaign.runner import play, play_all
from campaign.scenario import scenario_of
from campaign.victims import HOBBY_VICTIMS, VICTIMS


def parse_arguments(words: list[str] | None) -> argparse.Namespace:
    """Read the command line."""
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add = parser.add_argument
    add("--runs", type=int, default=1000, help="how many seeds to go through")
    add("--first", type=int, default=0, metavar="SEED", help="the first of them")
    names = [victim.name for victim in (*VICTIMS, *HOBBY_VICTIMS)]
    add("--robot", choices=names, help="skip the others' seeds")
    add("--jobs", type=int, default=os.cpu_count(), help="how many processes to use")
    add("--results", type=Path, metavar="FILE", help="append to it, and skip the seeds it has")
    add("--fail-fast", action="store_true", help="end with the first run that breaks a rule")
    add("--without", choices=list(GUARDS), help="take this guard out of the product")
    add("--story", type=int, metavar="SEED", help="play one run, and print what happened")
    arguments = parser.parse_args(words)
    if arguments.runs < 1 or arguments.jobs < 1:
        parser.error("--runs and --jobs must be at least 1")
    if arguments.without and arguments.results:
        parser.error("--results is for the whole product: leave it out with --without")
    return arguments


def tell_story(seed: int) -> bool:
    """Play one run and print it. Tells whether it kept every rule."""
    scenario = scenario_of(seed)
    result, script, trace = play(scenario)
    print(report.story(scenario, script, trace, result))
    return not result.broken


def run_campaign(arguments: argparse.Namespace) -> bool:
    """Play many runs and print their summary. Tells whether they kept every rule."""
    seeds = {
        seed
        for seed in range(arguments.first, arguments.first + arguments.runs)
        if arguments.robot in (None, scenario_of(seed).setup.victim.name)
    }
    if not seeds:
        sys.exit(f"none of these seeds is a run of {arguments.robot}: raise --runs")
    earlier = report.read_results(arguments.results) if arguments.results else []
    results = [result for result in earlier if result.seed in seeds]
    for result in play_all(sorted(seeds - {result.seed for result in results}), arguments.jobs):
        results.append(result)
        if arguments.results:
            report.append_result(arguments.results, result)
        for rule, evidence in result.broken.items():
            scenario = scenario_of(result.seed)
            print(f"{result.seed} ({scenario}): {rule}: {evidence}", file=sys.stderr, flush=True)
        if result.broken and arguments.fail_fast:
            break
    print(report.summary(results))
    return not any(result.broken for result in results)


def main(words: list[str] | None = None) -> int:
    """Run the command, and give its exit status."""
    arguments = parse_arguments(words)
    with without(arguments.without) if arguments.without else nullcontext():
        sound = run_campaign(arguments) if arguments.story is None else tell_story(arguments.story)
    return 0 if sound else 1


if __name__ == "__main__":
    logging.disable()
    sys.exit(main())
