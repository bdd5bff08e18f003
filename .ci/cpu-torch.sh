#!/bin/sh
# Installs PyTorch's CPU build, because on Linux the one on PyPI brings 2.7 GB of CUDA packages.
# The next `pip install` finds it there, and adds its dependencies from the usual index.
#
# Usage: sh .ci/cpu-torch.sh PIP REQUIREMENTS_FILE, where the file pins torch.
set -eu
pip=$1
torch=$(grep '^torch==' "$2")
export PIP_DISABLE_PIP_VERSION_CHECK=1

if [ "$(uname)" = Darwin ]; then
    exit 0 # PyPI's build for macOS has no CUDA
elif "$pip" list --format freeze | cut -d+ -f1 | grep -Fx "$torch" >/dev/null; then
    exit 0 # a build that is already there stays, such as one for a GPU
elif "$pip" install --no-deps --no-index --dry-run "$torch+cpu" >/dev/null 2>&1; then
    "$pip" install --quiet --no-deps --no-index "$torch+cpu"
else
    "$pip" install --quiet --no-deps --index-url "${TORCH_INDEX:-https://download.pytorch.org/whl/cpu}" "$torch+cpu"
fi
