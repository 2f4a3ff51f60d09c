"""The claims file with which an author starts: a manuscript's labels and symbols."""

import os
from pathlib import Path

from symqueue.derivations.core.errors import InputError
from symqueue.readers.files import SIGNATURE
from symqueue.verification.latex import Manuscript, load_manuscript
from symqueue.verification.latex.parsing.symbol_guesses import guessed_symbols

_HEAD = """\
# Name the model, say what each symbol means, then run `symqueue verify` on this file.
# model = "vacations"   # from `symqueue list`, or a model file; leave out for plain identities
tex = {tex}
# assume = ["lam < mu"]

[given]       # the model's parameters, such as service = "exp(mu)"

[variables]   # free variables: real, positive, integer or natural, such as k = "natural"

[symbols]     # found in the equations: uncomment each and fill it in, or move it to [variables]
"""


def starter_claims(tex_path: Path, claims_folder: Path | None = None) -> str:
    """The text of a claims file to be kept in `claims_folder`, by default beside the manuscript."""
    manuscript = load_manuscript(tex_path)
    if not manuscript.equations:
        raise InputError(f"{tex_path} has no numbered equation; name the manuscript's main file")
    symbols = guessed_symbols(equation.latex for equation in manuscript.equations)
    tex = _relative(tex_path, claims_folder or tex_path.parent)
    head = _HEAD.format(tex=_quoted(tex)) + "".join(f'# {_quoted(s)} = ""\n' for s in symbols)
    return "\n".join([head, *_claims(manuscript)])


def _relative(path: Path, folder: Path) -> str:
    try:
        return Path(os.path.relpath(path.parent.resolve() / path.name, folder.resolve())).as_posix()
    except ValueError:
        # Windows has no relative path from one drive to another.
        return path.resolve().as_posix()


def _claims(manuscript: Manuscript) -> list[str]:
    blocks = []
    duplicates = manuscript.duplicate_labels
    for equation in manuscript.equations:
        number = f"({_escaped(equation.number)}), " if equation.number else ""
        place = f"{number}{_escaped(equation.path.name)} line {equation.line}"
        if not equation.labels:
            blocks.append(f"# {place}: give this equation a \\label to make a claim of it.\n")
        for label in equation.labels:
            if label in duplicates:
                blocks.append(f"# {place}: the label {_quoted(label)} is used twice; rename one.\n")
            else:
                blocks.append(f"[[claim]]   # {place}\nlabel = {_quoted(label)}\n")
    return blocks


def _escaped(text: str) -> str:
    """Text for a TOML string or comment. It never spells the mark of a replaceable file."""
    plain = text.replace("\\", "\\\\").replace('"', '\\"')
    # A file name that is not Unicode reaches us with lone surrogates, which TOML cannot hold.
    plain = plain.encode(errors="replace").decode()
    printable = "".join(c if c.isprintable() else f"\\U{ord(c):08X}" for c in plain)
    return printable.replace(SIGNATURE, SIGNATURE.replace(" ", "\\u0020"))


def _quoted(text: str) -> str:
    literal = "\\" in text and "'" not in text and text.isprintable() and SIGNATURE not in text
    return f"'{text}'" if literal else f'"{_escaped(text)}"'
