"""Tells whether two processes run the same sdncc. The version alone would miss a pull or an edit."""

import hashlib
from pathlib import Path

import sdncc_agents
import sdncc_baselines
import sdncc_env


def _source_digest() -> str:
    digest = hashlib.sha256()
    for file in (sdncc_env.__file__, sdncc_baselines.__file__, sdncc_agents.__file__, __file__):
        folder = Path(file).parent
        for name in sorted(path.relative_to(folder).as_posix() for path in folder.rglob("*.py")):
            if "/." not in f"/{name}":  # editors' hidden copies
                digest.update(name.encode() + (folder / name).read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()[:12]


VERSION = sdncc_env.__version__
# Taken on import, since a long-lived worker keeps its code when the files change.
INSTALLATION = f"sdncc {VERSION} with source {_source_digest()}"
