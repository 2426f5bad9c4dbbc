"""Saved fits: versioned JSON that holds everything but the data. docs/reference/saving.md."""

from __future__ import annotations

import contextlib
import hashlib
import json
import os
import uuid
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

from mlogitpy import errors
from mlogitpy.data.intake import Intake
from mlogitpy.errors import DataError, Doubt, SpecificationError, flag
from mlogitpy.estimation.covariance import Covariance, Curvature
from mlogitpy.estimation.fitting import Optimum
from mlogitpy.estimation.survey import Survey
from mlogitpy.formula import expressions
from mlogitpy.formula.encoder import Encoder
from mlogitpy.formula.schema import Schema
from mlogitpy.results.encoding import decode, encode
from mlogitpy.results.fitted import Fitted
from mlogitpy.specification import Specification
from mlogitpy.version import __version__

FORMAT, VERSION = "mlogitpy fit", 1
_UNSUMMED = ("format", "version", "written_by", "checksum", "formula", "arguments")
_CATEGORIES = (errors.MlogitWarning, errors.ConvergenceWarning, errors.IdentificationWarning)


def _fields(record: Any) -> dict[str, Any]:
    return {item.name: getattr(record, item.name) for item in fields(record)}


def _checksum(saved: dict[str, Any]) -> str:
    """Over all that was learnt from the data. The call itself is checked as a user's would be."""
    learnt = {key: value for key, value in saved.items() if key not in _UNSUMMED}
    return hashlib.sha256(json.dumps(learnt, sort_keys=True).encode()).hexdigest()


def _path(path: Any) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise DataError(f"Expected the path of a file, not a {type(path).__name__}.")
    return Path(path).expanduser()


def save(fit: Fitted, path: str | os.PathLike[str]) -> None:
    target, encoder, cov = _path(path).resolve(), fit._encoder, fit._covariance_used
    doubts = [_fields(d) | {"category": d.category.__name__} for d in fit._optimum.doubts]
    # The null model of a sample or of amounts is a fit of its own, which no summary shows.
    costly = fit._family.sampled or fit._problem is None
    body = {
        "entry": fit._spec.entry,
        "formula": fit.formula,
        "arguments": fit._spec.arguments,
        "parameters": fit._model.names,
        "optimum": _fields(fit._optimum) | {"doubts": doubts},
        "covariance": _fields(cov),
        "curvature": _fields(fit._curvature),
        "llnull": fit._memo.get("llnull") if costly else fit.llnull,
        "schema": _fields(fit._model.schema),
        "designs": {name: coder.state for name, coder in encoder.coders.items()},
        "mean_weight": encoder.mean_weight,
        "control": encoder.control and encoder.control.state,
        "intake": _fields(fit._intake),
        "survey": fit._survey._asdict(),
        "dropped": fit._dropped,
    }
    head = {"format": FORMAT, "version": VERSION, "written_by": __version__}
    encoded = encode(body)
    head["checksum"] = _checksum(encoded)
    lines = [
        f" {json.dumps(k)}: {json.dumps(v, allow_nan=False)}" for k, v in (head | encoded).items()
    ]
    if target.is_dir() or not target.parent.is_dir():
        raise FileNotFoundError(f"Cannot write {target}. Name a file in a folder that exists.")
    draft = target.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        with open(draft, "x", encoding="utf-8") as file:
            file.write("{\n" + ",\n".join(lines) + "\n}\n")
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, target)
    finally:
        with contextlib.suppress(FileNotFoundError):
            draft.unlink()


def load(path: str | os.PathLike[str], *, trusted: bool = False) -> Any:
    """Read a fit that `Result.save` wrote.

    It summarises and predicts exactly as the original did. It has no data: what needs some takes
    it as ``data=``, or after ``fit.with_data(data)``.

    Parameters
    ----------
    path : str or Path
    trusted : bool
        Allow a formula that calls other functions than the package's own, or a class of the
        user's. These run as Python code, so pass True only for a file that you trust. Your own
        functions must be defined where you call `load`.

    Examples
    --------
    >>> import mlogitpy as ml
    >>> fit.save(tmp_path / "fishing.json")
    >>> ml.load(tmp_path / "fishing.json").predict(fish).equals(fit.predict(fish))
    True
    """
    trusted, content = flag("trusted", trusted), _path(path).read_bytes()
    try:
        saved = json.loads(content)
    except (ValueError, RecursionError):
        raise DataError(
            f"{path} is not complete JSON: it is cut short, or is no saved fit."
        ) from None
    if (
        not isinstance(saved, dict)
        or saved.get("format") != FORMAT
        or type(saved.get("version")) is not int
    ):
        raise DataError(f"{path} is not a fit saved by mlogitpy.")
    if not 1 <= saved["version"] <= VERSION:
        raise DataError(
            f"{path} has format version {saved['version']}, and this mlogitpy "
            f"({__version__}) reads "
            f"up to {VERSION}. Upgrade mlogitpy to open a newer file."
        )
    try:
        return _restored(decode(saved, trusted), trusted, saved["checksum"] == _checksum(saved))
    except (DataError, SpecificationError):
        raise
    except Exception as error:  # Any part of a damaged file may have any type.
        raise DataError(
            f"{path} is damaged ({type(error).__name__}: {error}). Save the fit again."
        ) from None


def _restored(saved: dict[str, Any], trusted: bool, intact: bool) -> Any:
    schema, intake = Schema(**saved["schema"]), Intake(**saved["intake"])
    spec = Specification.read(saved["entry"], saved["formula"], saved["arguments"])
    family = spec.family(schema.sampling is not None)
    options = spec.model_options(family)
    needs = replace(family.model_class.needs(options, schema.by_person), by_person=schema.by_person)
    encoder = Encoder(spec.formula, needs, spec.weights, spec.grouped, None, spec.control_function)
    for code in encoder.codes:
        if not trusted and not expressions.is_safe(code):
            raise SpecificationError(
                f"The saved formula holds {code:.200}, which would run as Python code. If you "
                "trust the file, pass trusted=True."
            )
    if not intact:
        raise ValueError("its contents do not match its checksum")
    encoder.find_functions()
    for name, coder in encoder.coders.items():
        coder.restore(saved["designs"][name])
    encoder.mean_weight = float(saved["mean_weight"])
    encoder.lay_out(schema)
    if encoder.control is not None:
        encoder.control.restore(saved["control"], schema.alternatives, schema.reference)
    model = family.model_class(options, encoder.schema, spec.seed)

    categories = {category.__name__: category for category in _CATEGORIES}
    doubts = [
        Doubt(**d | {"category": categories[d["category"]]}) for d in saved["optimum"]["doubts"]
    ]
    fit = object.__new__(family.result_class)
    fit._problem, fit._spec, fit._family, fit._intake = None, spec, family, intake
    fit._encoder, fit._model = encoder, model
    fit._survey, fit._dropped = Survey(**saved["survey"]), dict(saved["dropped"])
    fit._optimum = Optimum(**saved["optimum"] | {"doubts": doubts})
    fit._curvature, fit._known_cov = (
        Curvature(**saved["curvature"]),
        Covariance(**saved["covariance"]),
    )
    fit._memo = {} if saved["llnull"] is None else {"llnull": float(saved["llnull"])}
    size = len(model.names)
    if (
        model.names != saved["parameters"]
        or fit._theta.shape != (size,)
        or fit._cov.shape != (size, size)
    ):
        raise ValueError("its parameters do not match its model")
    return fit
