"""Figures as messages and reports write them."""


def percentage(chance: float) -> str:
    return f"{100 * chance:.0f} %" if chance >= 0.1 else f"{float(f'{100 * chance:.2g}'):g} %"


def period(time: float, unit: str) -> str:
    if unit == "hours" and time >= 48 and time % 24 == 0:
        return f"{time / 24:,.0f} days"
    return f"{time:,.6g} {unit}"


def significant(value: float, digits: int) -> str:
    return f"{float(f'{value:.{digits}g}'):,.12g}"
