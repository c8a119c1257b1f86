"""The process that `artifacts.fetch` starts. It prints the fields of a `Fetched`."""

import json
import os
import sys
from pathlib import Path

from ijp_torch.runtime.artifacts import FILE, SCHEMES
from ijp_torch.runtime.tracking import logged_in, project_name


def download(name: str) -> tuple[str, str]:
    """Without an alias it is the latest version, and without a project that of our runs."""
    import wandb

    if not logged_in():
        raise RuntimeError("wandb has no login; run `wandb login`")
    name = name if ":" in name else f"{name}:latest"
    artifact = wandb.Api(overrides={"project": project_name()}).artifact(name)
    files = [file for file in artifact.manifest.entries if file.endswith(".ckpt")]
    if FILE not in files and len(files) != 1:
        raise RuntimeError(f"the artifact holds {len(files)} .ckpt files, and one is needed")
    root = Path(wandb.env.get_cache_dir(), "ijp-torch", artifact.digest)
    path = artifact.get_entry(FILE if FILE in files else files[0]).download(os.fspath(root))
    collection = artifact.name.partition(":")[0]
    return f"{SCHEMES[0]}{artifact.entity}/{artifact.project}/{collection}:{artifact.version}", os.fspath(path)


if __name__ == "__main__":
    try:
        print(json.dumps(download(sys.argv[1])))
    except Exception as error:  # wandb raises many kinds
        sys.exit(" ".join(str(error).split()) or type(error).__name__)
