"""Many solves as one resumable job, on local processes or a Dask cluster."""

from compare.studies.accuracy import Study, study
from compare.studies.paper import Experiment, experiment

__all__ = ["Experiment", "Study", "experiment", "study"]
