"""Real-time denoising, enhancement and super-resolution for cameras, on the CPU."""

from importlib.metadata import version

from streamfilter.errors import SettingsError, SourceError, StreamfilterError
from streamfilter.frame import Frame
from streamfilter.media.source import read
from streamfilter.pipeline import Pipeline
from streamfilter.stages.base import Stage, StageParams

__all__ = [
    "Frame",
    "Pipeline",
    "SettingsError",
    "SourceError",
    "Stage",
    "StageParams",
    "StreamfilterError",
    "read",
]
__version__ = version("streamfilter")
