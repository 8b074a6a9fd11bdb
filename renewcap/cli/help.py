"""`renewcap train --help`, written from the config files themselves, since starting Hydra takes seconds.

With further arguments, Hydra answers, and shows the config that they give.
"""

import textwrap
from string import Template

import yaml

from renewcap.model.files import SHIPPED_CONF, USER_CONF

SHOWN_GROUPS = ("model", "policy", "solver", "simulation", "trainer")  # the others set no keys of note


def training_help() -> str:
    """Fill in the template in conf/config.yaml with the groups' options, and the shipped default settings."""
    text = (SHIPPED_CONF / "config.yaml").read_text(encoding="utf-8")
    primary = yaml.safe_load(text)
    defaults = {group: option for entry in primary["defaults"][1:] for group, option in entry.items()}
    # The primary config's own keys stand between its list of defaults and Hydra's settings.
    settings = [text.partition("\n\n")[2].partition("\nhydra:")[0]]
    for group in SHOWN_GROUPS:
        content = (SHIPPED_CONF / group / f"{defaults[group]}.yaml").read_text(encoding="utf-8")
        settings.append(f"{group}:\n{textwrap.indent(content, '  ')}")
    template = Template(primary["hydra"]["help"]["template"])
    return template.substitute(APP_CONFIG_GROUPS=_groups(), CONFIG="\n".join(settings))


def _groups() -> str:
    """List each config group's options, the user's among them."""
    options: dict[str, set[str]] = {}
    for conf in (SHIPPED_CONF, USER_CONF):
        for file in conf.glob("*/*.yaml"):
            options.setdefault(file.parent.name, set()).add(file.stem)
    return "".join(f"{group}: {', '.join(sorted(names))}\n" for group, names in sorted(options.items()))
