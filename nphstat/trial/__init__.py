"""The description of a trial, and what to expect of it."""

from nphstat.trial._enrollment import Enrollment
from nphstat.trial._parts import Blocks, ByArm, Stratum
from nphstat.trial._sample import sample_arms
from nphstat.trial._trial import Trial

__all__ = ["Blocks", "ByArm", "Enrollment", "Stratum", "Trial", "sample_arms"]
