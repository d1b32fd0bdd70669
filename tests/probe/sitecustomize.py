"""Registers the probe in every Python process that has this folder on its path."""

import sys

import probe_kind

from service.jobs.kinds import KINDS

KINDS["probe"] = probe_kind.PROBE
if "worker.main" in sys.orig_argv:
    from worker.handlers import HANDLERS

    HANDLERS["probe"] = probe_kind.run
