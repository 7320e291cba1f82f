"""Prints in JSON what the package believes about the library."""

import ctypes
import json
import types

import ftrun
from ftrun import _constants, _library


def layout(struct: type[ctypes.Structure]) -> dict[str, object]:
    fields = {name: [getattr(struct, name).offset, getattr(struct, name).size] for name, *_ in struct._fields_}
    return {"size": ctypes.sizeof(struct), "fields": fields}


def names(module: types.ModuleType) -> dict[str, list[str]]:
    """Takes for public all that the top of the package holds, and all that a module below it defines."""
    public = [
        name
        for name, value in vars(module).items()
        if not name.startswith("_") and (module is ftrun or (callable(value) and value.__module__ == module.__name__))
    ]
    return {"public": sorted(public), "listed": sorted(module.__all__)}


declared = {
    "signatures": _library.signatures,
    "constants": {name: value for name, value in vars(_constants).items() if name.startswith("FTRUN")},
    "structs": {
        "ftrunpy_bytes": layout(_library.Bytes),
        "ftrunpy_callback": layout(_library.CallbackStruct),
        "ftrun_status": layout(_library.StatusStruct),
    },
    "modules": {module.__name__: names(module) for module in (ftrun, ftrun.pool, ftrun.checkpoint)},
    "errors": sorted(error.__name__ for error in ftrun.Error.__subclasses__()),
}
print(json.dumps(declared))
