import re

import pytest

from support import ROOT

AGENTS = ROOT / "agents/sdncc_agents"
FAMILIES = ["placement", "joint", "dynamic", "online", "planner", "stock"]


@pytest.mark.parametrize("family", FAMILIES)
def test_no_family_imports_from_another_but_joint_from_placement(family):
    paths = [*AGENTS.glob(f"{family}/**/*.py"), *AGENTS.glob(f"{family}.py")]
    text = "".join(path.read_text(encoding="utf-8") for path in paths)
    imported = set(re.findall(r"(?:from|import) sdncc_agents\.(\w+)", text))
    assert "training" in imported and "from sdncc_agents import" not in text
    assert imported & set(FAMILIES) - {family} == ({"placement"} if family == "joint" else set())
