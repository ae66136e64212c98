"""All that crosses between the server and a worker: settings go down, packets and status come up."""

from dataclasses import dataclass, field
from typing import Any, Literal

from streamfilter.media.address import Address
from streamfilter.media.views import View
from streamfilter.pipeline import StageStatus

State = Literal["connecting", "live", "reconnecting", "idle", "failed"]
ImageFormat = Literal["jpg", "png"]


@dataclass(frozen=True)
class Rendition:
    """One encode, which all of its viewers share."""

    view: View
    codec: Literal["h264", "mjpeg"]


@dataclass(frozen=True)
class Open:
    """The first command, and the only one of its kind: another source gets another worker."""

    address: Address
    sizes: dict[View, tuple[int, int]] = field(default_factory=dict)
    """Of the pictures that viewers last got, so that "no signal" can have the same."""


@dataclass(frozen=True)
class Configure:
    stages: list[dict[str, Any]]


@dataclass(frozen=True)
class Encode:
    """The renditions that have viewers."""

    renditions: frozenset[Rendition]


@dataclass(frozen=True)
class SendKeyframe:
    rendition: Rendition


@dataclass(frozen=True)
class TakeSnapshot:
    id: int
    view: View
    format: ImageFormat


@dataclass(frozen=True)
class Packet:
    rendition: Rendition
    data: bytes
    time: float
    """In seconds on the machine's monotonic clock, so that it rises across workers too."""
    keyframe: bool
    width: int
    height: int


@dataclass(frozen=True)
class Snapshot:
    id: int
    data: bytes | None


@dataclass(frozen=True)
class Status:
    state: State = "connecting"
    error: str | None = None
    """The cause, in plain words."""
    warning: str | None = None
    """Says so when frames are being dropped."""
    compiling: bool = False
    """Kernels are being loaded, or on the first run compiled, for a pipeline that has yet to start."""
    width: int | None = None
    height: int | None = None
    fps: float = 0.0
    frames_in: int = 0
    frames_out: int = 0
    dropped: int = 0
    latency_ms: float = 0.0
    """From a frame's decoding to its packets."""
    stages: list[StageStatus] = field(default_factory=list)


@dataclass(frozen=True)
class Log:
    level: int
    text: str


Command = Open | Configure | Encode | SendKeyframe | TakeSnapshot
Report = Packet | Snapshot | Status | Log
