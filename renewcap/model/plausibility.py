"""Warnings about costs that are valid, but very likely a mistake. Models and systems share them."""

PAYBACK_HOURS = 10.0
# Above this price per MWh, shortfall stands for lost load and not for backup power. Real plants do pay for
# themselves in a few hours of lost load, so only a payback under one hour is suspect there.
LOST_LOAD_PRICE = 1000.0
LOST_LOAD_PAYBACK_HOURS = 1.0


def free_asset_warning(name: str, yearly_cost: float, has_limit: bool, remedy: str) -> str | None:
    """Warn of an asset that costs nothing and has no limit, since no amount of it is too much.

    `yearly_cost` is all that a unit of new capacity costs a year. `remedy` names the keys to set.
    """
    if yearly_cost > 0 or has_limit:
        return None
    return f"{name} costs nothing to build and has no limit, so a plan may build any amount of it; {remedy}."


def quick_payback_warning(name: str, yearly_cost: float, shortfall_per_mwh: float) -> str | None:
    """Warn of an asset that pays for itself within hours, as it does when its cost was typed per kW.

    `yearly_cost` is all that one MW of new capacity costs a year.
    """
    suspect_hours = LOST_LOAD_PAYBACK_HOURS if shortfall_per_mwh > LOST_LOAD_PRICE else PAYBACK_HOURS
    if not 0 < yearly_cost < suspect_hours * shortfall_per_mwh:
        return None
    return (
        f"{name} would pay for itself in {yearly_cost / shortfall_per_mwh:.2g} hours a year at full output: "
        f"it costs {yearly_cost:,.6g} per MW a year, and shortfall costs {shortfall_per_mwh:,.6g} per MWh. "
        "If its cost is per kW, multiply it by 1,000."
    )
