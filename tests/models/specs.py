"""Models from the descriptions in the reference files."""

import math

from nphstat import LogLogistic, Mixture, PiecewiseExponential, Progression, Weibull


def model_from(spec):
    match spec["family"]:
        case "piecewise":
            return PiecewiseExponential(spec["rates"], spec["breaks"])
        case "weibull":
            return Weibull(shape=spec["shape"], scale=spec["scale"])
        case "loglogistic":
            return LogLogistic(shape=spec["shape"], scale=spec["scale"])
        case "mixture":
            return Mixture([model_from(part) for part in spec["components"]], spec["weights"])
        case "progression":
            at_entry = set(spec["progression"].get("rates", ())) == {"inf"}
            return Progression(
                before=model_from(spec["before"]),
                after=model_from(spec["after"]),
                progression=math.inf if at_entry else model_from(spec["progression"]),
                clock=spec["clock"],
            )
    raise ValueError(spec["family"])
