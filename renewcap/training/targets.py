"""Users' own classes, named in a config by `_target_`. Nothing here imports torch or Hydra.

A target is a mapping: `_target_` names what to call, and the other keys are its arguments. As in Hydra, an
argument may be a target itself, `_args_` lists positional ones, and `_partial_` defers the call.
"""

import functools
import importlib
import pkgutil
import sys
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Annotated, Any

from pydantic import AfterValidator, PlainSerializer

from renewcap._utils.schema import FrozenDict, Refusal
from renewcap.errors import InputError, RenewcapError

TARGET = "_target_"
RUN_FOLDER = "<run folder>"  # what ${hydra:runtime.output_dir} is in a stored config, which may be moved


class Untrusted(str):
    """A name from someone else's config, which `locate` will not import."""


def _validated(spec: Mapping[str, Any] | None) -> Mapping[str, Any] | None:
    """Freeze a target. A block whose values are all null stands for none."""
    if spec is None or all(value is None for value in spec.values()):
        return None
    if not (isinstance(spec.get(TARGET), str) or callable(spec.get(TARGET))):
        raise Refusal(TARGET, "it is missing; give the class as module.Class")
    return FrozenDict(spec)


def name_of(target: Any) -> str:
    """Return the dotted name of a class or function, which may be given by its name already."""
    return str(target) if isinstance(target, str) else f"{target.__module__}.{target.__qualname__}"


def _map_targets(node: Any, convert: Callable[[Any], Any]) -> Any:
    """Return a copy of `node` with `convert` applied to the value of every `_target_`."""
    if isinstance(node, Mapping):
        return {
            key: convert(child) if key == TARGET and child else _map_targets(child, convert)
            for key, child in node.items()
        }
    if isinstance(node, list | tuple):
        return [_map_targets(child, convert) for child in node]
    return node


def distrusted(config: Any) -> Any:
    """Return `config` with every `_target_` in it, at any depth, barred from being imported."""
    return _map_targets(config, Untrusted)


def plain(spec: Any) -> Any:
    """Return `spec` as it is stored, with a name for every class."""
    return _map_targets(spec, name_of)


def in_folder(node: Any, folder: Path | None) -> Any:
    """Return `node` with `folder` in the place of `RUN_FOLDER`."""
    if isinstance(node, Mapping):
        return {key: in_folder(child, folder) for key, child in node.items()}
    if isinstance(node, list):
        return [in_folder(child, folder) for child in node]
    return node.replace(RUN_FOLDER, str(folder or ".")) if type(node) is str else node


Target = Annotated[Mapping[str, Any] | None, AfterValidator(_validated), PlainSerializer(plain)]


def targets(node: Any, key: str = "") -> Iterator[tuple[str, Any]]:
    """Yield every `_target_` in `node`, with the dotted key of the mapping that holds it."""
    if isinstance(node, Mapping) and node.get(TARGET):
        yield key, node[TARGET]
    if isinstance(node, Mapping | list | tuple):
        for name, child in node.items() if isinstance(node, Mapping) else enumerate(node):
            yield from targets(child, f"{key}.{name}".lstrip("."))


def locate(key: str, target: Any) -> Any:
    """Import and return what `target` names. `key` is its place in the config, for messages."""
    if isinstance(target, Untrusted):
        raise InputError(
            f"this run's {key} is code, {target}, which loading does not run; "
            "if you trust it, use renewcap.load(folder, trust=True), or --trust"
        )
    if not isinstance(target, str):
        return target
    # An installed command, unlike a script, does not have the current folder on its path.
    if (here := str(Path.cwd())) not in sys.path:
        sys.path.append(here)
    try:
        module = target.rpartition(".")[0]
        try:
            importlib.import_module(module or target)  # so that a fault inside it is the one to be named
        except ModuleNotFoundError as error:
            if error.name != module:  # which may be a class, with the target inside it
                raise
        return pkgutil.resolve_name(target)
    except Exception as error:
        raise InputError(
            f"{key}.{TARGET} = {target} cannot be imported ({error}); give module.Class, "
            "with the module in the current folder or installed"
        ) from None


def instantiate(key: str, spec: Mapping[str, Any], *arguments: Any, **keywords: Any) -> Any:
    """Call the target under the config's `key`, with the solver's `arguments` and `keywords` and its own."""
    target = locate(key, spec[TARGET])
    own = {name: _argument(f"{key}.{name}", value) for name, value in spec.items() if name != TARGET}
    if not callable(target):  # an object that is ready, such as an FBSDE
        if own or arguments or keywords:
            raise InputError(
                f"{key}.{TARGET} = {spec[TARGET]} takes no arguments; name a class or a function"
            )
        return target
    if clashes := sorted(own.keys() & keywords.keys()):
        raise InputError(f"{key}.{clashes[0]} is set by the solver; leave it out")
    own.pop("_convert_", None)  # the arguments are plain values already
    is_partial = own.pop("_partial_", False)
    call = functools.partial(target, *arguments, *own.pop("_args_", ()), **keywords, **own)
    if is_partial and not (arguments or keywords):
        return call
    try:
        return call()
    except RenewcapError:
        raise
    except Exception as error:
        passed = f"; it is called with {', '.join(keywords)} and its own keys" if keywords else ""
        raise InputError(
            f"{key}: {name_of(spec[TARGET])} raised {type(error).__name__}: {error}{passed}"
        ) from error


def _argument(key: str, value: Any) -> Any:
    """Return an argument of a target, with any targets inside it instantiated."""
    if isinstance(value, Mapping):
        if TARGET in value:
            return instantiate(key, value)
        return {name: _argument(f"{key}.{name}", entry) for name, entry in value.items()}
    return [_argument(key, entry) for entry in value] if isinstance(value, list) else value
