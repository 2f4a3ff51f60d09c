"""The whole of `generated`: what it should hold, and how a folder differs from that."""

from __future__ import annotations

import json
from collections.abc import Iterable
from dataclasses import asdict
from pathlib import Path

from symqueue.codegen.driver import distributions_module, model_module
from symqueue.codegen.rendering import render
from symqueue.derivations.core.derivation import Derivation, Model
from symqueue.derivations.distributions.answers import family_derivation
from symqueue.derivations.distributions.specs import FAMILIES
from symqueue.derivations.models.registry import find_model, model_names, source_of
from symqueue.derivations.printing.listing import listed_steps
from symqueue.readers.files import SIGNATURE, check_replaceable, replacing


def generated_files() -> dict[str, str]:
    """Each file's text, by its path within `generated`."""
    files = shared_files()
    for name in model_names():
        files |= model_files(find_model(name))
    return files


def shared_files() -> dict[str, str]:
    families = map(family_derivation, (*FAMILIES, "averaged"))
    return {
        "__init__.py": f'"""{SIGNATURE}; do not edit. Kernels that need only NumPy and SciPy."""\n',
        "distributions.py": distributions_module(),
        "latex/distributions.tex": _latex(
            "Distributions of times", "derivations/distributions", families
        ),
    }


def model_files(model: Model) -> dict[str, str]:
    name = model.description.name.replace("-", "_")
    derivations = map(model.derivation, model.cases)
    source = source_of(model.description.name)
    described = {"note": f"{SIGNATURE}; do not edit.", "model": asdict(model.description)}
    return {
        f"{name}.py": model_module(model, origin=source),
        f"{name}.json": json.dumps(described, indent=1) + "\n",
        f"latex/{name}.tex": _latex(model.description.title, source, derivations),
    }


def differences(folder: Path, files: dict[str, str]) -> dict[str, str]:
    """For each path that is not as it should be: "edited", "missing" or "stray"."""
    paths = (x for x in folder.rglob("*") if x.is_file() and "__pycache__" not in x.parts)
    present = {path.relative_to(folder).as_posix(): path for path in paths}
    found = dict.fromkeys(present.keys() - files.keys(), "stray")
    for name, text in files.items():
        if name not in present:
            found[name] = "missing"
        elif present[name].read_bytes() != text.encode():
            found[name] = "edited"
    return dict(sorted(found.items()))


def repair(folder: Path, files: dict[str, str]) -> None:
    """Make the folder right. A stray file is removed only if the generator once wrote it."""
    found = differences(folder, files)
    strays = [folder / name for name, state in found.items() if state == "stray"]
    for path in strays:
        check_replaceable(path)
    write_files(folder, {name: files[name] for name in found if name in files})
    for path in strays:
        path.unlink()


def write_files(folder: Path, files: dict[str, str]) -> None:
    for name, text in files.items():
        with replacing(folder / name) as scratch:
            scratch.write_bytes(text.encode())


def _latex(title: str, source: str, derivations: Iterable[Derivation]) -> str:
    listed = [(derivation.summary, listed_steps(derivation)) for derivation in derivations]
    return render("results.tex.jinja", title=title, source=source, derivations=listed)
