from nphstat.cuts import AfterPrevious as AfterPrevious
from nphstat.cuts import Enrolled as Enrolled
from nphstat.cuts import Events as Events
from nphstat.cuts import Time as Time

__version__: str
