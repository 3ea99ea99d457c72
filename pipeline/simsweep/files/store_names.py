"""Find the store that a command's argument means, since a spec may be given in place of its store."""

from pathlib import Path


def store_named_by(path: str) -> str:
    """Return the default store of a spec's file. Any other path is returned as it is."""
    if not path.endswith((".yaml", ".yml")):
        return path
    from simsweep.files.yaml_file import read_yaml

    return f"results/{read_yaml(Path(path))[0].get('name') or Path(path).stem}.zarr"
