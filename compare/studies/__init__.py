"""Many solves as one resumable job, on local processes or a Dask cluster."""

from compare.studies.accuracy import Study
from compare.studies.paper import Experiment

__all__ = ["Experiment", "Study"]
