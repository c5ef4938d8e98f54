"""Studies: many runs of `solve`, side by side, in parallel and resumable."""

from placement.studies.designs import compare, sweep
from placement.studies.study import Study, StudyProgress

__all__ = ["Study", "StudyProgress", "compare", "sweep"]
