"""The campaign's output: one run's story, the file of results, and their summary."""

import json
import math
import os
from collections import Counter
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path

import numpy as np

from campaign.runner import Result
from campaign.scenario import Line, Scenario, scenario_of
from campaign.script import Call, Script
from campaign.trace import Trace
from campaign.victims import HOBBY_VICTIMS, VICTIMS

PAUSE = 0.15  # Seconds without a step that part two motions in a story.


def story(scenario: Scenario, script: Script, trace: Trace, result: Result) -> str:
    """One run, event by event, and then the verdict."""
    events = _hardware_events(trace)
    for call in script.calls:
        events.append((call.start, f"the user calls {_spelled(call)}"))
        if call.end < math.inf:
            ending = f"raises {call.error}" if call.error else "returns"
            events.append((call.end, f"{call.name} {ending}"))
    for strike in script.strikes:
        place = " ".join([", ".join(strike.limbs), strike.joint or ""]).strip()
        events.append((strike.time, f"FAULT: {strike.kind.name} ({place})"))
    if script.mended < math.inf:
        events.insert(0, (script.mended, "the causes are removed"))
    lines = [f"Run {scenario.seed}: {scenario}", *map(str, scenario.odd_servos)]
    lines += [f"{time:7.2f} s  {text}" for time, text in sorted(events, key=lambda each: each[0])]
    lines += [f"BROKEN: {rule}: {evidence}" for rule, evidence in result.broken.items()]
    if not result.broken:
        lines.append("No rule is broken.")
    return "\n".join(lines)


def _spelled(call: Call) -> str:
    def shown(value: object) -> str:
        return repr(np.round(value, 3).tolist() if isinstance(value, float | list) else value)

    arguments = ", ".join(f"{name}={shown(value)}" for name, value in call.arguments.items())
    return f"{call.name}({arguments})"


def _hardware_events(trace: Trace) -> list[tuple[float, str]]:
    events = []
    for row in np.flatnonzero((trace.powered[1:] != trace.powered[:-1]).any(axis=1)) + 1:
        changed = trace.powered[row] != trace.powered[row - 1]
        for word, columns in (("on", trace.powered[row]), ("off", ~trace.powered[row])):
            if names := [str(trace.axes[column]) for column in np.flatnonzero(changed & columns)]:
                events.append((trace.times[row], f"  torque {word}: {', '.join(names)}"))
    moving = trace.times[trace.steps.any(axis=1)]
    for motion in np.split(moving, np.flatnonzero(np.diff(moving) > PAUSE) + 1):
        if len(motion):
            events += [(motion[0], "  goals begin to move"), (motion[-1], "  goals are at rest")]
    return events


def read_results(path: Path) -> list[Result]:
    """The results in a file of JSON lines. A last line that was cut short is removed from it."""
    if not path.exists():
        return []
    whole_lines = path.read_bytes().rpartition(b"\n")[0].splitlines(keepends=False)
    results = [Result(**json.loads(line)) for line in whole_lines]
    os.truncate(path, sum(len(line) + 1 for line in whole_lines))
    return results


def append_result(path: Path, result: Result) -> None:
    """Add one line to a file of results."""
    with path.open("a") as file:
        file.write(json.dumps(asdict(result)) + "\n")


def summary(results: Sequence[Result]) -> str:
    """A Markdown table with a row for each robot, and then the rules that were broken."""
    lines = [
        "| Robot | Runs | Two faults | In physics | Slow line | Odd servos | Broke a rule |",
        "|---|---|---|---|---|---|---|",
    ]
    runs = [(scenario_of(result.seed), result) for result in results]
    for victim in (*VICTIMS, *HOBBY_VICTIMS):
        if own := [run for run in runs if run[0].setup.victim is victim]:
            lines.append(_row(f"`{victim.name}`", own))
    lines += [_row("All", runs), ""]
    for rule, count in Counter(rule for result in results for rule in result.broken).most_common():
        first = min(result.seed for result in results if rule in result.broken)
        lines.append(f'- "{rule}" is broken in {count} of the runs, first with seed {first}.')
    if tilts := [result.worst_tilt for result in results if result.worst_tilt is not None]:
        lines.append(f"- The worst tilt of a walker was {math.degrees(max(tilts)):.1f}°.")
    mean_cost = sum(result.cpu_seconds for result in results) / len(results)
    lines.append(f"- A run took {mean_cost:.2f} s of CPU time on average.")
    return "\n".join(lines)


def _row(name: str, runs: Sequence[tuple[Scenario, Result]]) -> str:
    counts = [
        len(runs),
        sum(len(scenario.faults) > 1 for scenario, _ in runs),
        sum(scenario.setup.physics for scenario, _ in runs),
        sum(scenario.setup.line is not Line.FAST for scenario, _ in runs),
        sum(bool(scenario.odd_servos) for scenario, _ in runs),
        sum(bool(result.broken) for _, result in runs),
    ]
    return f"| {name} | {' | '.join(f'{count:,}' for count in counts)} |"
