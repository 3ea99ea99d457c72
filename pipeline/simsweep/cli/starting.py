"""The commands `new` and `list`."""

import re
import sys
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from simsweep.core.errors import InputError, require_known
from simsweep.core.installation import shipped_studies
from simsweep.files.text import write_file


def _shipped_files() -> dict[str, Path]:
    files = sorted(shipped_studies().glob("*.yaml")) + sorted(shipped_studies().glob("*.py"))
    return {path.stem: path for path in reversed(files)}  # a spec hides the module of its own name


def new(
    name: Annotated[
        str,
        Argument(
            metavar="[NAME]", help="A shipped study (see `simsweep list`), or a file name for the starter."
        ),
    ] = "starter",
    out: Annotated[
        str | None, Option(metavar="PATH", help="The spec's file, or a folder for it. [default: here]")
    ] = None,
) -> None:
    """Write a commented starter spec, or a shipped study with the files that it needs."""
    if name.endswith((".yaml", ".yml")) and out is None:
        name, out = Path(name).stem if Path(name).stem in _shipped_files() else "starter", name
    require_known(name := name.replace("-", "_"), sorted(_shipped_files()), "shipped study")
    source, place = _shipped_files()[name], Path(out or ".")
    target = (
        place if place.suffix in (".yaml", ".yml", ".py") else place / source.name.replace("starter", "study")
    )
    text = source.read_text("utf-8").replace("studies/", "")  # the files that it names go beside it
    files = {target: text.replace("name: starter", f"name: {re.sub(r'[^A-Za-z0-9_-]', '_', target.stem)}", 1)}
    for other in dict.fromkeys(re.findall(r"\b\w+\.(?:py|csv)\b", text)):
        if (shipped_studies() / other).is_file() and other != source.name:
            files[target.parent / other] = (shipped_studies() / other).read_text("utf-8")
    for path, content in files.items():
        if path.exists() and not (path.is_file() and path.read_bytes() == content.encode()):
            raise InputError(f"{path} exists, and is left alone. Choose another place with --out.")
    for path, content in files.items():
        write_file(path, content)
        print(path)
    print(f"Next: {'python' if target.suffix == '.py' else 'simsweep run'} {target}", file=sys.stderr)


def list_built_ins() -> None:
    """List the built-in models, methods and measures, and the shipped studies."""
    from textwrap import fill

    from simsweep.analysis.measures.formulas import MEASURES
    from simsweep.core.problems import Schema
    from simsweep.core.values import show
    from simsweep.timeseries.estimators import METHODS
    from simsweep.timeseries.models import MODELS

    def print_entry(name: str, summary: str, schema: type[Schema] | None = None) -> None:
        print(f"  {name:<23}{summary}")
        if schema:
            keys = (
                k if f.default is None or f.is_required() or f.default_factory else f"{k}={show(f.default)}"
                for k, f in schema.model_fields.items()
            )
            print(fill(", ".join(keys), 100, initial_indent=" " * 25, subsequent_indent=" " * 25))

    print("Models, with their factors")
    for name, model in MODELS.items():
        print_entry(name, model.summary, model.factors)
    print("\nMethods, with their options (each also takes `assume`)")
    for name, method in METHODS.items():
        models = ", ".join(k for k, model in MODELS.items() if not method.missing_part(model.family))
        print_entry(name, f"{method.summary}: {models}", method.options)
    print("\nMeasures", fill(", ".join(MEASURES), 100, initial_indent="  ", subsequent_indent="  "), sep="\n")
    print("\nShipped studies (`simsweep new NAME` writes one out)")
    for name, path in sorted(_shipped_files().items()):
        print_entry(name, path.read_text("utf-8").partition("\n")[0].strip('#" '))
