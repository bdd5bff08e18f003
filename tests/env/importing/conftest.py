from pathlib import Path

import networkx as nx
import pytest

from sdncc_env import import_instance


@pytest.fixture
def samples():
    return Path(__file__).parent / "samples"


@pytest.fixture
def write(tmp_path):
    """Write text or bytes to a file, with line ends as they are."""

    def write_file(name, content):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return tmp_path / name

    return write_file


@pytest.fixture
def notes():
    return []


@pytest.fixture
def load(write, notes):
    """Import tables, given by their content, onto a topology that is by default a line of three cities."""

    def load_instance(topology=None, **options):
        for table in options.keys() & {"requests", "services", "nodes"}:
            options[table] = write(f"{table}.csv", options[table])
        topology = nx.path_graph(["Zürich", "Köln", "Oslo"]) if topology is None else topology
        return import_instance(topology, report=notes.append, **options)

    return load_instance
