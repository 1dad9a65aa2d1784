"""The sampling models, by the name that the option ``sampling`` takes."""

from sstpref.workflows.sampling.base import SamplingSetup
from sstpref.workflows.sampling.movement import MovementSetup
from sstpref.workflows.sampling.surveys import PointProcessSetup, SiteSelectionSetup

SAMPLINGS: dict[str, type[SamplingSetup]] = {
    "movement": MovementSetup,
    "ignorable": SamplingSetup,
    "point-process": PointProcessSetup,
    "site-selection": SiteSelectionSetup,
}
