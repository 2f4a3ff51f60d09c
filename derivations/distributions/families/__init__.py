"""Each file here defines the FAMILY of one distribution. No list names them."""

import pkgutil
from importlib import import_module
from typing import get_args

from symqueue.derivations.core.kinds import View
from symqueue.derivations.distributions.family import Family

_FOUND = [import_module(f"{__name__}.{x.name}").FAMILY for x in pkgutil.iter_modules(__path__)]
BY_NAME: dict[str, Family] = {
    x.name: x for x in sorted(_FOUND, key=lambda x: (get_args(View).index(x.structure), x.name))
}
