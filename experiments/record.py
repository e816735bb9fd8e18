"""Write an experiment's results beside its settings, the versions and the hardware."""

import json
import platform
from importlib import metadata
from pathlib import Path
from typing import Any

from ptjax.engine.parallel import cores


def environment(*packages: str) -> dict[str, Any]:
    """Describe this machine, and the versions of ptjax, what it runs on, and `packages`."""
    import jax

    names = ("ptjax", "jax", "jaxlib", "numpy", *packages)
    return {
        "python": platform.python_version(),
        **{name: metadata.version(name) for name in names},
        "device": jax.devices()[0].device_kind,
        "processor": _processor(),
        "cores": cores(),
    }


def save(path: Path, settings: dict[str, Any], results: Any, *packages: str) -> None:
    """Write one JSON file."""
    path.parent.mkdir(parents=True, exist_ok=True)
    record = {"settings": settings, "environment": environment(*packages), "results": results}
    path.write_text(json.dumps(record, indent=1, default=str) + "\n")
    print(f"Wrote {path}")


def _processor() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = (line.partition(":")[2].strip() for line in lines if line.startswith("model name"))
    return next(names, platform.processor())
