"""The examples and the manual's Python run as written, on the virtual clock."""

import re

import numpy as np
import pytest

import limbcast
from support import ROOT, rig_of

LEAST_TRAVEL = np.radians(3)  # Of one joint. Switching the torque on is no move.
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
PROGRAMS = {
    **{
        path.name: path.read_text()
        for path in sorted(ROOT.glob("examples/*.py"))
        if "launch(" in path.read_text()
    },
    **{
        f"{page.name} {number}": code
        for page in PAGES
        for number, code in enumerate(re.findall(r"```python\n(.*?)```", page.read_text(), re.S), 1)
    },
}


@pytest.mark.parametrize("name", PROGRAMS)
def test_a_program_moves_its_robot_and_ends_without_a_fault(name, monkeypatch):
    rigs, goals, states = [], [], set()

    def note_goals():
        status = rigs[-1].master.status(rigs[-1].time)
        states.add(status["state"])
        limbs = status["limbs"]
        goals.append({name: limb["goal"] for name, limb in limbs.items() if limb["goal"]})

    def launch(robot):
        rigs.append(rig_of(robot, physics=".sim." in PROGRAMS[name]))
        rigs[-1].every(0.1, note_goals)
        return rigs[-1].client()

    monkeypatch.setattr(limbcast, "launch", launch, raising=False)
    exec(compile(PROGRAMS[name], name, "exec"), {"limbcast": limbcast})
    [rig] = rigs
    status = rig.master.status(rig.time)
    assert status["fault"] is None
    travel = [
        np.ptp([sample[limb] for sample in goals if limb in sample], axis=0).max()
        for limb in set().union(*goals)
    ]
    assert max(travel) > LEAST_TRAVEL
    assert ("walking" in states) == (".drive(" in PROGRAMS[name])


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_leads_somewhere(page):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []
