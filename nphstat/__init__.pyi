from nphstat.cuts import AfterPrevious as AfterPrevious
from nphstat.cuts import Enrolled as Enrolled
from nphstat.cuts import Events as Events
from nphstat.cuts import Time as Time
from nphstat.models import Cure as Cure
from nphstat.models import Exponential as Exponential
from nphstat.models import Hazard as Hazard
from nphstat.models import LogLogistic as LogLogistic
from nphstat.models import LogNormal as LogNormal
from nphstat.models import Mixture as Mixture
from nphstat.models import PiecewiseExponential as PiecewiseExponential
from nphstat.models import Progression as Progression
from nphstat.models import Steps as Steps
from nphstat.models import Weibull as Weibull

__version__: str
