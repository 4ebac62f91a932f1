"""What nearly every study's workers import. Local workers are forked once this has been imported."""

from importlib import import_module

from numba.core.registry import cpu_target

for _name in ("sensi.study.tasks.on_worker", "sensi.study.plan", "sensi.transport.simplex", "sensi.transport.highs"):
    import_module(_name)
cpu_target.target_context.refresh()  # numba would do so for its first kernel, in each worker
