"""The flags of `train` and `sweep` that only print something, such as --help and --cfg."""

import re
import sys

import hydra
from omegaconf import OmegaConf

from renewcap.errors import InputError
from renewcap.launch.command import Command, plain_values
from renewcap.launch.loader import Loader, short_errors
from renewcap.launch.overrides import Override
from renewcap.launch.sources import PRIMARY
from renewcap.model.files import SHIPPED_CONF
from renewcap.runs.kinds import foreign_keys, kind_of_config


def answer(command: Command) -> bool:
    """Print what --help, --cfg or the like asks for. Return False if there is no such flag."""
    if command.other_flags:
        _ask_hydra(command)
    elif command.flags.cfg:
        print(_config_text(command), end="")
    return bool(command.other_flags or command.flags.cfg)


def _ask_hydra(command: Command) -> None:
    """Let Hydra's own command line answer a flag."""
    loader, overrides = command.loader, command.overrides
    if {"-sc", "--shell-completion"} & set(command.other_flags):
        words = list(map(str, overrides))
    else:
        loader.compose(overrides)  # for our own messages
        single = [each for each in overrides if not each.swept]
        values = [f"++{each.key}={each.text}" for each in single if _is_plain_value(each, loader)]
        words = [*loader.for_hydra(single), *values]
    flags = [*command.other_flags, "--resolve"] if command.flags.resolve else command.other_flags
    app = hydra.main(str(SHIPPED_CONF), command.flags.config_name or PRIMARY, "1.3")(lambda config: None)
    before, sys.argv = sys.argv, [sys.argv[0], *words, *flags]
    try:
        with loader.plugged_in(), short_errors():
            app()
    finally:
        sys.argv = before


def _is_plain_value(override: Override, loader: Loader) -> bool:
    """Return whether `override` sets one of renewcap's keys, with a name that Hydra's grammar allows."""
    if override.is_hydras or override.prefix == "~" or loader.is_group(override.key):
        return False
    return re.fullmatch(r"[\w.]+", override.key, re.ASCII) is not None


def _config_text(command: Command) -> str:
    """Return the YAML that --cfg asks for."""
    config, flags = command.loader.compose(command.overrides), command.flags
    shown = plain_values(config, ["hydra"] if flags.cfg == "job" else [], resolve=flags.resolve)
    if flags.package in (None, "_global_"):
        # The shipped defaults of other kinds of job, such as a model beside a system, have no effect.
        unused = foreign_keys(kind_of_config(shown))
        shown = {key: node for key, node in shown.items() if key not in unused or node is None}
    if flags.cfg != "job":
        own = {"hydra": {key: node for key, node in shown["hydra"].items() if "help" not in key}}
        shown = own if flags.cfg == "hydra" else shown | own
    with short_errors():
        if flags.package in (None, "_global_"):
            return OmegaConf.to_yaml(shown)
        if (part := OmegaConf.select(OmegaConf.create(shown), flags.package)) is None:
            raise InputError(f"--package {flags.package} is not in the config; leave it out to see all")
    if OmegaConf.is_config(part):
        return f"# @package {flags.package}\n{OmegaConf.to_yaml(part)}"
    return f"{part}\n"
