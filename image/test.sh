#!/usr/bin/env bash
# Boots the newest image in dist/, or the one named, in QEMU. Run it by `make image-test`.
set -euo pipefail
cd "$(dirname "$0")/.."
tests/debian-packages.sh image-test
PATH=$PATH:/usr/sbin:/sbin exec .venv/bin/python -m tests.appliance.boot_image "$@"
