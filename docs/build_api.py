"""Build the API reference from the docstrings, as one HTML page: what `make docs` runs.

Fails if anything public lacks a docstring.
"""

import importlib
import inspect
import sys
import types
from pathlib import Path

import pdoc.doc
import pdoc.render

import mlogitpy as ml
from mlogitpy import catalog

# Objects that users receive but never construct.
RETURNED = [
    "data.description:Description",
    "errors:Doubt",
    "inference.stability:Stability",
    "results.comparison:Comparison",
    "results.distribution:RandomCoefficient",
    "results.forecast:Forecast",
    "results.scoring:Validation",
    "results.simulated:DrawsCheck",
    "results.tables:Report",
]


def public_objects():
    found = {
        name: getattr(ml, name) for name in ml.__all__ if name not in ("datasets", "__version__")
    }
    found |= {f"datasets.{name}": getattr(ml.datasets, name) for name in ml.datasets.__all__}
    found |= {family.result_class.__name__: family.result_class for family in catalog.FAMILIES}
    for module, name in (path.split(":") for path in RETURNED):
        found[name] = getattr(importlib.import_module(f"mlogitpy.{module}"), name)
    return found


def members(cls):
    """The public methods and properties, but those that a model's result has from `Result`."""
    shared = ml.Result.__mro__ if issubclass(cls, ml.Result) and cls is not ml.Result else ()
    bases = [
        b for b in cls.__mro__[::-1] if b.__module__.startswith("mlogitpy") and b not in shared
    ]
    return {
        name: member
        for base in bases
        for name, member in vars(base).items()
        if not name.startswith("_") and (inspect.isfunction(member) or isinstance(member, property))
    }


def main(folder):
    page = types.ModuleType("mlogitpy_api", ml.__doc__)
    page.__all__, undocumented = [], []
    for name, value in public_objects().items():
        parts = members(value) if inspect.isclass(value) else {}
        undocumented += [
            f"{name}.{k}" for k, v in {"": value, **parts}.items() if not inspect.getdoc(v)
        ]
        if parts:  # pdoc hides what a class inherits from private bases.
            value = type(
                name, (), {**parts, "__doc__": value.__doc__, "__module__": value.__module__}
            )
        page.__all__.append(name.replace(".", "_"))
        setattr(page, page.__all__[-1], value)
    if undocumented:
        sys.exit(f"No docstring: {', '.join(undocumented)}")
    pdoc.render.configure(docformat="numpy", show_source=False, search=False)
    module = pdoc.doc.Module(page)
    folder.mkdir(parents=True, exist_ok=True)
    html = pdoc.render.html_module(module, {module.modulename: module})
    (folder / "index.html").write_text(
        html.replace("mlogitpy_api", "mlogitpy").replace("datasets_", "datasets."), "utf-8"
    )
    print(folder / "index.html")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
