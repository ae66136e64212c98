"""No camera is attached, so the kernel's and OpenCV's answers are stand-ins."""

import fcntl
import itertools
import struct
from dataclasses import replace

from support import run

from streamfilter.media import container, devices
from streamfilter.media.address import Address
from streamfilter.media.options import SourceOptions


def test_cameras_are_listed_by_their_lasting_names_with_their_modes(tmp_path, monkeypatch):
    (tmp_path / "v4l/by-id").mkdir(parents=True)
    for name in ("video0", "video1"):
        (tmp_path / name).touch()
    (tmp_path / "v4l/by-id/usb-Thermal").symlink_to("../../video0")
    capabilities = iter([1, 0x800000])  # pictures, then metadata
    code = int.from_bytes(b"Y16 ", "little")

    def ioctl(_, request, data):
        index = data[0]
        if request == devices.QUERY_CAPABILITIES[0]:
            data[:] = struct.pack(
                "16s32s32s3I12x", b"uvc", b"Thermal", b"", 0, 0x84A00001, next(capabilities)
            )
        elif request == devices.LIST_FORMATS[0] and index == 0:
            struct.pack_into("I", data, 44, code)
        elif request == devices.LIST_SIZES[0] and index == 0:
            struct.pack_into("3I", data, 8, 1, 160, 120)
        elif request == devices.LIST_INTERVALS[0] and index < 2:
            struct.pack_into("3I", data, 16, 1, 1, (9, 25)[index])
        else:
            raise OSError(22, "Invalid argument")
        assert len(data) == request >> 16 & 0x3FFF  # a request's number holds its structure's size

    monkeypatch.setattr(fcntl, "ioctl", ioctl)
    mode = devices.Mode("gray16", "160x120", [9, 25])
    assert devices.list_devices(tmp_path) == [
        devices.Device(f"{tmp_path}/v4l/by-id/usb-Thermal", "Thermal", [mode])
    ]


def test_a_mode_reaches_v4l2():
    address = replace(Address.parse("2"), options=SourceOptions(size="160x120", fps=9, format="gray16"))
    mode = {"video_size": "160x120", "framerate": "9", "input_format": "gray16le"}
    assert container._how_to_open(address) == ("/dev/video2", "v4l2", mode)


def test_opencvs_capture_gives_frames(clip):
    with devices.open_with_opencv(Address("device", str(clip))) as source:
        assert [frame.width for frame in itertools.islice(source.frames, 2)] == [640, 640]


def test_a_wrong_mode_is_named():
    assert "as in 1280x720" in run("probe", "0", "--size", "big", text=True).stderr
    assert run("devices").returncode == 0
