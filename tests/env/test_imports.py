import ast
import graphlib
import subprocess
import sys

import pytest

from support import ROOT

# In each list, a package or folder may import only those before it.
PACKAGES = ["sdncc_env", "baselines/sdncc_baselines", "agents/sdncc_agents", "sdncc_bench", "sdncc_cli"]
FOLDERS = {
    "sdncc_env": ["model", "scenarios", "dynamic", "rendering", "envs", "importing"],
    "sdncc_env.importing": ["tables", "topology", "demand"],
    "sdncc_baselines": ["solvers", "evaluation", "dynamic", "paper", "demonstrations"],
    "sdncc_agents": ["training", "placement", "joint", "dynamic", "online", "planner", "released", "zoo"],
    "sdncc_cli": ["reports", "commands"],
}
LATE_LOOKUP = "sdncc_env.scenarios.readers"
STORED_PATHS = {"sdncc_env.dynamic.env", "sdncc_agents.released.dynamic_imitation.policy"}
SOURCES = {
    ".".join(path.relative_to((ROOT / folder).parent).with_suffix("").parts).removesuffix(".__init__"): path
    for folder in PACKAGES
    for path in (ROOT / folder).rglob("*.py")
}


def imports_of(path):
    """Those inside functions, and for type checking, count too."""
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.module:
            parts = (f"{node.module}.{alias.name}" for alias in node.names)
            yield from (part if part in SOURCES else node.module for part in parts)


IMPORTS = {module: set(imports_of(path)) for module, path in SOURCES.items()}
LAYERS = {"packages": [folder.rpartition("/")[2] for folder in PACKAGES]} | {
    package: [f"{package}.{folder}" for folder in folders] for package, folders in FOLDERS.items()
}


def is_within(module, package):
    return f"{module}.".startswith(f"{package}.")


@pytest.mark.parametrize("layers", LAYERS.values(), ids=LAYERS)
def test_imports_point_one_way(layers):
    def level(module):
        return next((place for place, layer in enumerate(layers) if is_within(module, layer)), None)

    inside = [module for module in IMPORTS if level(module) is not None]
    assert {level(module) for module in inside} == set(range(len(layers)))
    upward = {one for one in inside for other in IMPORTS[one] if (level(other) or 0) > level(one)}
    assert upward <= {LATE_LOOKUP, *STORED_PATHS}


def test_the_core_reaches_the_importer_through_one_module():
    importer = {module for module in SOURCES if is_within(module, "sdncc_env.importing")}
    core = {module for module in SOURCES if not module.startswith(("sdncc_bench", "sdncc_cli"))} - importer
    assert {module for module in core if IMPORTS[module] & importer} == {"sdncc_env", LATE_LOOKUP}


def test_what_decides_or_observes_reads_only_the_compiled_period():
    deciding = "sdncc_baselines.solvers", "sdncc_baselines.dynamic", "sdncc_env.envs", "sdncc_agents"
    physical = {"energy", "gamma", "hops", "latency_s", "edge", "radio"}
    readers = {
        module
        for module, path in SOURCES.items()
        if module.startswith(deciding)
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if isinstance(node, ast.Attribute) and node.attr in physical
    }
    assert readers == {"sdncc_env.envs.multiagent.batch"}  # a server's view reaches so many hops


def test_every_folder_has_its_place():
    for package, folders in FOLDERS.items():
        found = {path.parent.name for path in SOURCES[package].parent.glob("*/__init__.py")}
        assert found == set(folders) - {"paper", "demonstrations"}  # these two layers are single modules


def test_no_modules_import_each_other():
    graph = {module: imported & SOURCES.keys() for module, imported in IMPORTS.items()}
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) == len(SOURCES)


def test_environments_and_solvers_need_no_learning_library():
    learning = {"torch", "stable_baselines3", "sb3_contrib"}
    users = {
        module
        for module, imported in IMPORTS.items()
        if module.startswith(("sdncc_env", "sdncc_baselines"))
        and learning & {one.split(".")[0] for one in imported}
    }
    assert users == {"sdncc_baselines.evaluation.sb3"}  # loaded for a model, which has brought the library
    program = "import sys, sdncc_baselines, sdncc_bench; print(*sys.modules)"
    assert not learning & set(subprocess.check_output([sys.executable, "-c", program], text=True).split())


def test_our_own_code_imports_no_path_that_is_kept_for_stored_files():
    assert not [module for module, imported in IMPORTS.items() if imported & STORED_PATHS]


def test_a_fresh_process_makes_environments_and_loads_nothing_heavy(tmp_path):
    program = """
import sys, gymnasium
for task in ("Joint", "Placement"):
    gymnasium.make(f"sdncc_env:sdncc/{task}-v0")
print(*sys.modules)
"""
    run = subprocess.run(
        [sys.executable, "-c", program], cwd=tmp_path, capture_output=True, text=True, check=True
    )
    loaded = set(run.stdout.split())
    assert "sdncc_env.envs.joint" in loaded
    assert not loaded & {"torch", "matplotlib", "highspy", "scipy.optimize", "networkx", "sdncc_baselines"}
