"""What a step is made of. A step, ours or a plug-in's, imports these from here."""

from jobrunner.steps.base.given import Given
from jobrunner.steps.base.parameters import HeaderWord, Parameters, param
from jobrunner.steps.base.plans import Context, Plan, Sink, Source, Sweep, Transform, WholeStream
from jobrunner.steps.base.purpose import Purpose
from jobrunner.steps.base.shapes import Shape
from jobrunner.steps.base.step import Step
from jobrunner.steps.base.stored import Stored, indexed_source
from jobrunner.steps.base.views import Chart, Heatmap, Images, Line, Overlay, Overview, Points, View

__all__ = [
    "Chart",
    "Context",
    "Given",
    "HeaderWord",
    "Heatmap",
    "Images",
    "Line",
    "Overlay",
    "Overview",
    "Parameters",
    "Plan",
    "Points",
    "Purpose",
    "Shape",
    "Sink",
    "Source",
    "Step",
    "Stored",
    "Sweep",
    "Transform",
    "View",
    "WholeStream",
    "indexed_source",
    "param",
]
