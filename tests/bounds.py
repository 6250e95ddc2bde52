"""The bounds that a case of `tests/reference/sequential.json` describes."""

import nphstat


def bound_from(spec, n_looks):
    if spec is None:
        return None
    make = {
        "sfOF": lambda: nphstat.OBrienFlemingSpending(),
        "sfP": lambda: nphstat.PocockSpending(),
        "sfKD": lambda: nphstat.KimDeMetsSpending(spec["param"]),
        "sfHSD": lambda: nphstat.HwangShihDeCaniSpending(spec["param"]),
        "user": lambda: nphstat.UserSpending(spec["fractions"]),
        "none": lambda: nphstat.UserSpending([0] * (n_looks - 1) + [1]),
        "OF": lambda: nphstat.WangTsiatisBounds(0),
        "P": lambda: nphstat.WangTsiatisBounds(0.5),
        "WT": lambda: nphstat.WangTsiatisBounds(spec["param"]),
        "HP": lambda: nphstat.HaybittlePetoBounds(spec["z"]),
        "fixed": lambda: nphstat.FixedBounds(spec["z"]),
    }
    return make[spec["kind"]]().replace(looks=spec.get("looks"))


def stopping_from(design, n_looks):
    """The keywords `efficacy`, `futility`, `binding` and, if the case has one, `spending_time`."""
    keywords = {name: bound_from(design.get(name), n_looks) for name in ("efficacy", "futility")}
    if "spending_time" in design["efficacy"]:
        keywords["spending_time"] = design["efficacy"]["spending_time"]
    return keywords | {"binding": design.get("binding", False)}
