"""A trial's parameters, checked, and all that the solver and the sampler derive from them."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Mapping
from dataclasses import KW_ONLY
from typing import Any, ClassVar, Self

import numpy as np

from nphstat._base.checks import check_choice, check_number
from nphstat._base.statistic import GridNeeds
from nphstat._base.table import Array, lazy
from nphstat._base.value import Value, literal
from nphstat.cuts import Enrolled, Events, Time, _CutRule
from nphstat.models import Model
from nphstat.trial._batch import stratum_code
from nphstat.trial._calendar import ExpectedCalendar
from nphstat.trial._chain import Chain, Hazards
from nphstat.trial._effect import constant_ratio, raised_ratio
from nphstat.trial._enrollment import Enrollment
from nphstat.trial._parts import Blocks, ByArm, Cohort, Stratum, checked_hazards, cohort_of, pair
from nphstat.trial._table import Counts, ExpectedTable

MAX_STRATA = 1000
_NO_NEEDS = GridNeeds()


def scale_counts(rule: _CutRule, factor: float) -> _CutRule:
    """The rule with every count of events or subjects multiplied by `factor`."""
    counts = Events | Enrolled
    return rule._map(lambda x: x.replace(n=x.n * factor) if isinstance(x, counts) else x)


def check_rule(name: str, rule: Any, labels: tuple[Hashable, ...] | None) -> _CutRule:
    """Return a cut rule that counts only in strata which the trial has."""
    if not isinstance(rule, _CutRule):
        raise TypeError(
            f"{name} must be a cut rule, such as Events(350) or Time(36); got {literal(rule)}."
        )
    for part in rule._parts():
        if (stratum := getattr(part, "stratum", None)) is not None:
            stratum_code(stratum, labels)
    return rule


class Description(Value):
    """The fields of `Trial`, which documents them."""

    _: KW_ONLY
    control: Any = None
    experimental: Any = None
    hazard_ratio: Any = None
    enrollment: Enrollment | ByArm
    follow_up: float | None = None
    end: _CutRule | None = None
    dropout: Any = None
    switching: Any = None
    ratio: float = 1
    max_follow_up: float | None = None
    randomization: str | Blocks = "fixed_counts"
    strata: Mapping[Any, Stratum] | None = None

    _alternatives = (("experimental", "hazard_ratio"), ("follow_up", "end"))
    _cohorts: ClassVar[tuple[Cohort, ...]]

    def _check(self) -> None:
        self._set(**checked_hazards(self))
        check_number("ratio", self.ratio, at_least=1e-6, at_most=1e6, hint="For 2:1, pass 2.")
        self._check_strata()
        self._check_enrollment()
        if self.max_follow_up is not None:
            check_number("max_follow_up", self.max_follow_up, above=0)
        if self.follow_up is not None:
            check_number("follow_up", self.follow_up, at_least=0)
        if self.end is not None:
            check_rule("end", self.end, self._labels)._timed(None)
            if self.follow_up is not None:
                raise ValueError(
                    "Give follow_up or end, not both. To combine them, use a rule such as "
                    "end=Events(350) | Time(36)."
                )

    def _check_strata(self) -> None:
        strata = self.strata
        if strata is None:
            self._set(_cohorts=(cohort_of(self),))
            return
        if not isinstance(strata, Mapping) or not all(type(s) is Stratum for s in strata.values()):
            raise TypeError(
                'strata must map labels to Stratum values, as in {"low": Stratum(0.3), "high": '
                f"Stratum(0.7)}}; got {literal(strata)}."
            )
        if len(strata) > MAX_STRATA or None in strata:
            raise ValueError(f"strata can have at most {MAX_STRATA} labels, none of them None.")
        total = sum(stratum.fraction for stratum in strata.values())
        if abs(total - 1) > 1e-9:
            raise ValueError(
                f"The fractions of strata must sum to 1, but sum to {total:.10g}. "
                "Divide them by their sum."
            )
        self._set(_cohorts=tuple(cohort_of(self, own, label) for label, own in strata.items()))

    def _check_enrollment(self) -> None:
        if not all(isinstance(arm, Enrollment) for arm in self._enrollments):
            raise TypeError(
                "enrollment must be an Enrollment, or ByArm with one for each arm; got "
                f"{literal(self.enrollment)}. Try Enrollment(n=500, duration=20)."
            )
        for arm in self._enrollments:
            if arm.n is not None:
                check_number("The number of subjects", arm.n, at_least=1e-6)
        blocks = self.randomization
        if not isinstance(blocks, Blocks):
            check_choice("randomization, unless Blocks(...),", blocks, ("fixed_counts", "simple"))
        elif not math.isclose(blocks.experimental / blocks.control, self.ratio):
            raise ValueError(
                f"randomization={blocks!r} allocates {blocks.experimental}:{blocks.control}, but "
                f"ratio={self.ratio!r}. Make them agree."
            )
        if not isinstance(self.enrollment, ByArm):
            return
        if blocks != "fixed_counts" or {x.arrivals for x in self._enrollments} != {"fixed_window"}:
            raise ValueError(
                "enrollment by arm fixes each arm's size, so it needs the default randomization "
                "and arrivals. Leave those out, or give one Enrollment for both arms."
            )
        n0, n1 = (arm.n for arm in self._enrollments)
        if (n0 is None) != (n1 is None) or (n0 and not math.isclose(n1 / n0, self.ratio)):
            raise ValueError(
                f"enrollment by arm counts each arm's own subjects: {n0} on control and {n1} on "
                f"experimental, against ratio={self.ratio!r}. Make them agree, or leave n out of "
                "both for a design to find."
            )

    @property
    def n(self) -> float:
        """The number of subjects; None if the enrollment leaves it open."""
        first, second = self._enrollments
        return first.n + second.n if isinstance(self.enrollment, ByArm) and first.n else first.n

    @property
    def _enrollments(self) -> tuple[Enrollment, Enrollment]:
        return pair(self.enrollment)

    @property
    def _shares(self) -> tuple[float, float]:
        return 1 / (1 + self.ratio), self.ratio / (1 + self.ratio)

    @property
    def _labels(self) -> tuple[Hashable, ...] | None:
        return None if self.strata is None else tuple(self.strata)

    @property
    def _duration(self) -> float:
        return float(max(arm.duration for arm in self._enrollments))

    @property
    def _has_n(self) -> bool:
        return self.n is not None

    @property
    def _size(self) -> float:
        if not self._has_n:
            raise ValueError(
                f"{self.enrollment!r} leaves the number of subjects open, which only "
                'sample_size and design(solve_for="n") can find. Give it n.'
            )
        return self.n

    @property
    def _has_end(self) -> bool:
        return any(x is not None for x in (self.end, self.follow_up, self.max_follow_up))

    @property
    def _last_follow_up(self) -> float:
        time = self.max_follow_up if self.follow_up is None else self.follow_up
        if time is None:
            raise ValueError(
                "The trial has no end. Give it follow_up=, the time after the last entry, or a "
                "cut rule such as end=Events(350)."
            )
        return time

    @property
    def _end_rule(self) -> _CutRule:
        if self.end is not None:
            return self.end
        if self._enrollments[0].arrivals == "poisson":  # the last entry has no fixed date
            return Enrolled(self._size, self._last_follow_up)
        return Time(self._end_date)

    @property
    def _end_date(self) -> float:
        return self._duration + self._last_follow_up if self.end is None else self._date(self.end)

    @lazy
    def _hazards(self) -> Hazards:
        return Hazards(self._cohorts)

    @lazy
    def _event_scale(self) -> float:
        """A time since entry at which events are common, in whatever unit the trial has."""
        control = self._cohorts[0].event[0]
        times = [t for t in control.quantile([0.5, 0.05, 1e-6]).tolist() if 0 < t < math.inf]
        return times[0] if times else 1.0

    def _chain_of(self, n: float) -> Chain:
        shares = self._shares
        sizes = np.array([[n * c.fraction * share for share in shares] for c in self._cohorts])
        longest = float(self.max_follow_up or math.inf)
        return Chain(self._hazards, self._enrollments, sizes, self._labels, longest)

    @lazy
    def _chain(self) -> Chain:
        return self._chain_of(self._size)

    @property
    def _calendar(self) -> ExpectedCalendar:
        return ExpectedCalendar(self._chain, self._duration or self._event_scale)

    def _table(
        self, dates: Array, needs: GridNeeds = _NO_NEEDS, stratified: bool = False
    ) -> ExpectedTable:
        return self._chain.table(dates, needs, stratified)

    def _counts(self, dates: Array) -> Counts:
        return self._table(dates).counts

    def _enrolled(self, dates: Array) -> Array:
        return self._chain.sizes.sum(axis=0) @ np.array(self._chain.shares(dates))

    def _date(self, rule: _CutRule, previous: float = 0.0) -> float:
        calendar, before = self._calendar, np.array([previous], dtype=float)
        date = float(rule._cut(calendar, before)[0][0])
        if date < math.inf:
            return date
        part: Any = next(p for p in rule._parts() if p._dates(calendar, before).strict == math.inf)
        where = "" if part.stratum is None else " in that stratum"
        if isinstance(part, Events):
            most = f"expects at most {calendar.most_events(part.stratum):.6g} events{where}"
        else:
            most = f"enrolls {calendar.most_entries(part.stratum):.6g} subjects{where}"
        raise ValueError(
            f"{part!r} cannot be reached: however long it runs, this trial of {self.n:g} subjects "
            f"{most}. Ask for fewer, enroll more, or cap the date with `| Time(...)`."
        )

    @lazy
    def _constant_hazard_ratio(self) -> float | None:
        """The hazard ratio between the arms as randomised, if there is just one."""
        first, *others = (constant_ratio(c, self._event_scale) or math.nan for c in self._cohorts)
        if not all(math.isclose(first, other) for other in (first, *others)):
            return None
        return None if first != 1 and self._hazards.roles[..., 2].any() else first

    def _variant(self, **changes: Any) -> Self:
        """A copy with valid changes, which keeps all that was derived from the hazards."""
        trial = object.__new__(type(self))
        trial._set(**self.__dict__ | {"_hazards": self._hazards} | changes)
        trial.__dict__.pop("_chain", None)
        return trial

    def _with_n(self, n: float) -> Self:
        """The same dates with `n` subjects."""
        first, second = self._enrollments
        enrollment: Any = first._with_n(n)
        if isinstance(self.enrollment, ByArm):
            n0 = n * self._shares[0]
            enrollment = ByArm(control=first._with_n(n0), experimental=second._with_n(n - n0))
        end = scale_counts(self.end, n / self.n) if self.end is not None and self.n else self.end
        return self._variant(enrollment=enrollment, end=end)

    def _with_duration(self, duration: float) -> Self:
        if isinstance(self.enrollment, ByArm):
            raise ValueError(
                "The duration of enrollment by arm cannot change without changing the ratio. "
                'Use solve_for="n", or one Enrollment for both arms.'
            )
        return self._variant(enrollment=self.enrollment._with_duration(duration))

    def _with_end(self, end: _CutRule | None = None, follow_up: float | None = None) -> Self:
        return self._variant(end=end, follow_up=follow_up)

    def _with_events(self, models: Callable[[Cohort], tuple[Model, ...]]) -> Self:
        """For its counts alone: the parameters do not show the new event models."""
        cohorts = tuple(cohort._replace(event=models(cohort)) for cohort in self._cohorts)
        return self._variant(_cohorts=cohorts, _hazards=Hazards(cohorts))

    def _with_ratios(self, ratio_of: Callable[[Cohort], Any]) -> Self:
        """The trial with each cohort's hazard ratio replaced, and stated once if all share it."""
        ratios = list(map(ratio_of, self._cohorts))
        shared = all(ratio == ratios[0] for ratio in ratios)
        strata = self.strata and {
            label: stratum.replace(experimental=None, hazard_ratio=None if shared else ratio)
            for (label, stratum), ratio in zip(self.strata.items(), ratios, strict=True)
        }
        ratio = ratios[0] if shared else None
        return self.replace(experimental=None, hazard_ratio=ratio, strata=strata)

    def _with_effect(self, factor: float) -> Self:
        """The trial with the log hazard ratio multiplied by `factor` at all times."""
        return self._with_ratios(lambda cohort: raised_ratio(cohort, factor, self._event_scale))
