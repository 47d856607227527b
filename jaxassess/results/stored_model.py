"""A model and its data in a record. A user's own class is only named there, and is never imported."""

import json
import warnings
from typing import Any, ClassVar

import equinox as eqx
import numpy as np

from jaxassess.data.origin import Origin
from jaxassess.engine.compile.fingerprint import fingerprint
from jaxassess.engine.types import Data
from jaxassess.errors import AssessmentWarning, InputError
from jaxassess.formats.output import plain
from jaxassess.formats.stored.data import decode_data, encode_data, floats
from jaxassess.formats.stored.record import Record
from jaxassess.models.base import Model
from jaxassess.models.registry import MODELS, build_model, model_class

GivenModel = type[Model] | Model | None


class AbsentModel(Model):
    """Stands in for a user's class, so that the tables of its fit still open."""

    stored: ClassVar[Record]

    def settings(self) -> dict[str, Any]:
        return self.stored["settings"]

    def outline(self, data: Data) -> list[str]:
        return self.stored["own_model"]["outline"]

    def prepare(self, data: Data) -> Data:
        name = type(self).__name__
        raise InputError(f"this needs the class {name}. Open the result with ja.load(path, model={name}).")


def is_own(model: Model) -> bool:
    return model.name not in MODELS or model_class(model.name) is not type(model)


def stored_settings(model: Model) -> Record:
    """Strict JSON has no infinity, so an open bound is stored as the largest number."""
    text = json.dumps(model.settings(), default=lambda value: f"<{fingerprint(value)}>")
    return json.loads(text, parse_constant=lambda word: np.nan_to_num(float(word)).item())


def own_model_record(model: Model, data: Data) -> Record:
    if isinstance(model, AbsentModel):
        return model.stored["own_model"]
    return {"class": type(model).__name__, "code": fingerprint(type(model)), "outline": model.outline(data)}


def load_model(record: Record, given: GivenModel = None) -> Model:
    if (own := record.get("own_model")) is None:
        if given is not None:
            raise InputError(
                f"this is a result of the model {record['model']}. Leave out the argument model."
            )
        # A record without this setting was made before standard errors allowed for n - p.
        return build_model(record["model"], {"intervals": "normal"} | record["settings"])
    if given is None:
        return type(str(own["class"]), (AbsentModel,), {"name": record["model"], "stored": record})()
    kind = given if isinstance(given, type) else type(given)
    if kind.__name__ != own["class"]:
        raise InputError(f"this is a result of the class {own['class']}, not {kind.__name__}. Give that.")
    if fingerprint(kind) != own["code"]:
        note = f"the code of {own['class']}, a global that it reads, or Python's version is not what it was "
        warnings.warn(
            f"{note}when this was fitted. Fit again if its equations differ.", AssessmentWarning, stacklevel=4
        )
    return given(**record["settings"]) if isinstance(given, type) else given


def data_record(data: Data) -> Record:
    """Data that are neither the package's own nor plain containers of arrays are known by a digest alone."""
    if isinstance(data, _AbsentData):
        return {"kind": "digest", "digest": data.digest}
    try:
        return encode_data(data)
    except InputError:
        pass
    try:
        return {"kind": "arrays", "tree": _encoded(data)}
    except TypeError:
        return {"kind": "digest", "digest": fingerprint(data)}


class _AbsentData(eqx.Module):
    digest: str = eqx.field(static=True)


def load_data(record: Record) -> Data:
    stored, origin = record["data"], record["origin"]
    if stored["kind"] == "digest":
        return _AbsentData(stored["digest"])
    if stored["kind"] == "arrays":
        return _decoded(stored["tree"])
    return decode_data(stored, Origin(**origin | {"notes": tuple(origin["notes"])}))


def _encoded(tree: Any) -> Record:
    if type(tree) is dict and all(isinstance(key, str) for key in tree):
        return {"dict": {key: _encoded(value) for key, value in tree.items()}}
    if type(tree) in (list, tuple):
        return {type(tree).__name__: [_encoded(value) for value in tree]}
    if eqx.is_array(tree) and tree.dtype.kind in "fiub" and not np.isinf(tree).any():
        return {"array": plain(np.ravel(tree)), "shape": list(tree.shape), "type": tree.dtype.name}
    if tree is None or isinstance(tree, str | int) or (isinstance(tree, float) and np.isfinite(tree)):
        return {"value": tree}
    raise TypeError


def _decoded(stored: Record) -> Any:
    if "dict" in stored:
        return {key: _decoded(value) for key, value in stored["dict"].items()}
    if "array" in stored:
        return floats(stored["array"]).astype(stored["type"]).reshape(stored["shape"])
    for kind in (list, tuple):
        if kind.__name__ in stored:
            return kind(map(_decoded, stored[kind.__name__]))
    return stored["value"]
