"""A video as a source: its frames at `images.fps`, upright, decoded by PyAV.

    video://NUMBER+KEY+TAG+TIMED/frame_000120::VIDEO

A frame is found by its tag, which the decoder carries over from the frame's packet. `KEY` is the tag of the
key frame at which decoding starts. Where the file has dependable times, a tag is the packet's time, and a
reader can seek. Elsewhere it is the packet's position in the file.
"""

import struct
from array import array
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from importlib.metadata import version
from itertools import chain
from typing import TYPE_CHECKING, Any

import numpy as np

from uod_ray.arrays import Doubles, Indices, Pixels
from uod_ray.formats import limits
from uod_ray.formats.images.decode import uncompressed_file
from uod_ray.formats.images.kinds import VIDEO, UnreadableImage
from uod_ray.sources.cursors import Cursors
from uod_ray.sources.names import frame_name
from uod_ray.sources.source import Container, Found, ListingOptions, UnreadableContainer, check_count
from uod_ray.sources.window import open_file
from uod_ray.store.location import Location
from uod_ray.store.members import Member

# PyAV is imported where it is used, so that a job without videos never loads FFmpeg.
if TYPE_CHECKING:
    from av import VideoFrame

MAX_FRAMES = 10_000_000

_WITH_TIMES = ("mov", "matroska", "flv", "mpegts", "mxf", "nut", "ogg", "yuv4mpegpipe")
_WITH_DECODING_TIMES = ("avi", "asf")
"""These times are the frames' own unless the codec reorders them."""
_WITHOUT_TIMES = ("mpeg", "mpegvideo", "m4v", "h264", "hevc", "mjpeg", "jpeg_pipe")
_STATING_THEIR_LENGTH = ("mov", "matroska", "flv", "avi", "asf")
_PROGRESSIVE, _PREDICTED = (0, 1), 2
"""FFmpeg's field orders of whole frames, and its picture type P."""
_REMOTE_BLOCK_BYTES = 4 * limits.MIB
_ROUNDED_SECONDS = 0.0006
"""Matroska rounds times to milliseconds."""
_SLACK_SECONDS = 0.25
_USUAL_RATE = 25
_LONGEST_GAP_BYTES = 256
"""Between the packets of a sound Matroska file."""
_NEVER = -(2**63)


class VideoSource(Container):
    KIND = VIDEO
    SUFFIXES = (
        *(".mp4", ".m4v", ".mov", ".avi", ".mkv", ".webm", ".wmv", ".asf", ".flv", ".mpg", ".mpeg", ".vob"),
        *(".ts", ".mts", ".m2ts", ".3gp", ".3g2", ".ogv", ".mxf", ".nut", ".y4m"),
        *(".h264", ".h265", ".hevc", ".mjpeg", ".mjpg"),
    )
    SCHEMES = ("video",)
    SWITCH = "videos"
    IN_STRETCHES = True

    def entries(self, place: Location, options: ListingOptions) -> Iterator[Found]:
        timeline = _timeline(place)
        taken = _sampled(timeline.seconds, options.fps)
        check_count(len(taken), "a video", "frames at this images.fps")
        for number in taken.tolist():
            member = timeline.member(place, number)
            yield Found(member.name, member.uri, time=round(float(timeline.seconds[number]), 6))
        if timeline.is_damaged:
            yield Found("", problem=f"damaged video: {len(timeline.tags):,} of its frames were found")

    def read(self, member: Member) -> bytes:
        return _cursors.read(member)

    def version(self) -> str:
        return f"-av{version('av')}"


class _OpenVideo:
    """A file's main video stream. Raises UnreadableContainer."""

    def __init__(self, place: Location) -> None:
        import av

        # A playlist under a video's name would have FFmpeg open other files and hosts.
        formats = ",".join((*_WITH_TIMES, *_WITH_DECODING_TIMES, *_WITHOUT_TIMES))
        most_pixels = {"max_pixels": str(limits.MAX_PIXELS)}
        try:
            self.file = av.open(
                open_file(place, _REMOTE_BLOCK_BYTES),
                "r",
                container_options={"format_whitelist": formats},
                options=most_pixels,
                metadata_errors="ignore",
            )
        except av.FFmpegError:
            raise UnreadableContainer("damaged video, or one in a format that is not read") from None
        stream: Any = self.file.streams.best("video")
        if stream is None or stream.disposition & av.stream.Disposition.attached_pic:
            raise UnreadableContainer("a video file that holds no pictures")
        if stream.codec_context is None:
            raise UnreadableContainer("a video in a codec that is not read: convert it to H.264")
        if stream.width * stream.height > limits.MAX_PIXELS:
            raise UnreadableContainer(f"a video above the limit of {limits.MAX_PIXELS // 10**6} megapixels")
        self.stream, self.decoder = stream, stream.codec_context
        self.format = self.file.format.name.partition(",")[0]
        # With more threads, an error would be reported some packets late.
        self.decoder.thread_count = 1
        # The decoder of H.264 marks the frames that it has patched, and many cameras' side data has faults.
        strictness = {} if self.decoder.name == "h264" else {"err_detect": "crccheck+explode"}
        self.decoder.options = most_pixels | strictness
        self.is_damaged = False

    @property
    def has_dependable_times(self) -> bool:
        if self.format == "mpegts" and self.decoder.field_order not in _PROGRESSIVE:
            return False  # Each field may have a packet of its own.
        return self.format in _WITH_TIMES or (
            self.format in _WITH_DECODING_TIMES and not self.decoder.has_b_frames
        )

    def all_packets(self) -> Iterator[Any]:
        """Those of every stream, up to any damage that ends the file."""
        import av

        try:
            yield from (packet for packet in self.file.demux() if packet.size)
        except (av.FFmpegError, IndexError):  # PyAV's IndexError: damage has made up a new stream
            self.is_damaged = True

    def packets(self, *, timed: bool) -> Iterator[Any]:
        """Those of the video stream, each with its tag as `pts`."""
        own = (packet for packet in self.all_packets() if packet.stream_index == self.stream.index)
        for position, packet in enumerate(own):
            if not timed:
                packet.pts = position
            if packet.pts is not None:
                yield packet

    def decode(self, packets: Iterable[Any]) -> Iterator[tuple[int, "VideoFrame"]]:
        """The sound frames in the order shown, each with its key frame's tag.

        Damage costs the frames from there to the next key frame, since each is built on those before it.
        """
        keys: set[int] = set()
        key, is_sound = None, True
        for frame in self._decoded(packets, keys):
            if key is None:
                key = min(keys)  # A video that was trimmed may hide its first key frame.
            if frame.pts in keys:
                key, is_sound = frame.pts, True
            if frame.is_corrupt:
                self.is_damaged, is_sound = True, False
            if is_sound and frame.pts is not None:
                yield key, frame

    def _decoded(self, packets: Iterable[Any], keys: set[int]) -> Iterator[Any]:
        is_feeding = False
        for packet in packets:
            if packet.is_keyframe:
                keys.add(packet.pts)
                is_feeding = True
            if is_feeding:
                frames = None if packet.is_corrupt else self._frames_of(packet)
                if frames is None:
                    self.is_damaged, is_feeding = True, False
                    frames = self._frames_of(None) or []
                    self.decoder.flush_buffers()
                yield from frames
        if is_feeding:
            yield from self._frames_of(None) or []

    def _frames_of(self, packet: Any) -> list[Any] | None:
        """None for a damaged packet. Without a packet, the frames that the decoder still holds."""
        import av

        try:
            return list(self.decoder.decode(packet))
        except av.FFmpegError:
            return None


@dataclass(frozen=True)
class _Timeline:
    """A video's frames, in the order shown."""

    tags: Indices
    keys: Indices
    seconds: Doubles
    is_timed: bool
    is_damaged: bool

    def member(self, video: Location, number: int) -> Member:
        numbers = number, int(self.keys[number]), int(self.tags[number]), int(self.is_timed)
        return Member("video", video.uri, frame_name(number), numbers)


def _timeline(place: Location) -> _Timeline:
    video = _OpenVideo(place)
    timeline = _timeline_from_times(video) if video.has_dependable_times else None
    timeline = timeline or _timeline_from_decoding(_OpenVideo(place))
    if not len(timeline.tags):
        raise UnreadableContainer("damaged video: no frame can be read")
    return timeline


def _timeline_from_times(video: _OpenVideo) -> _Timeline | None:
    """From the packets alone, which is quick. None if their times turn out to be missing or to start over."""
    times, key_times = array("q"), array("q")
    latest, end_seconds, end_byte, longest_gap = _NEVER, 0.0, 0, 0
    for packet in video.all_packets():
        if packet.pts is not None:
            end_seconds = max(end_seconds, float((packet.pts + (packet.duration or 0)) * packet.time_base))
        if packet.pos is not None:
            longest_gap = max(longest_gap, packet.pos - end_byte if end_byte else 0)
            end_byte = max(end_byte, packet.pos) + packet.size
        if packet.stream_index != video.stream.index:
            continue
        if packet.pts is None or (packet.is_keyframe and packet.pts <= latest):
            return None
        latest = max(latest, packet.pts)
        video.is_damaged |= packet.is_corrupt
        if packet.is_keyframe:
            key_times.append(packet.pts)
        if key_times and packet.pts >= key_times[0] and not packet.is_discard:
            times.append(packet.pts)
            _check_length(len(times))
    tags, keys = np.sort(times).astype(np.int64), np.array(key_times, np.int64)
    if not len(tags) or not np.diff(tags).all():
        return None
    seconds = (tags - tags[0]) * float(video.stream.time_base)
    is_damaged = video.is_damaged or _lacks_frames(video, seconds, end_seconds, longest_gap)
    return _Timeline(tags, keys[np.searchsorted(keys, tags, "right") - 1], seconds, True, is_damaged)


def _lacks_frames(video: _OpenVideo, seconds: Doubles, end_seconds: float, longest_gap_bytes: int) -> bool:
    """FFmpeg ends a file that was cut short, and passes over a damaged part of Matroska, without an error."""
    steps = np.diff(seconds) if len(seconds) > 1 else np.zeros(1)
    stated_seconds = (video.file.duration or 0) / 10**6 if video.format in _STATING_THEIR_LENGTH else 0
    if end_seconds + max(_SLACK_SECONDS, 2 * steps.max()) < stated_seconds:
        return True
    has_hole = video.format == "matroska" and longest_gap_bytes > _LONGEST_GAP_BYTES
    return bool(has_hole and steps.max() > 1.5 * np.median(steps))


def _timeline_from_decoding(video: _OpenVideo) -> _Timeline:
    tags, keys = array("q"), array("q")
    for key, frame in video.decode(video.packets(timed=False)):
        tags.append(frame.pts or 0)
        keys.append(key)
        _check_length(len(tags))
    seconds = np.arange(len(tags)) / float(video.stream.guessed_rate or _USUAL_RATE)
    return _Timeline(np.array(tags, np.int64), np.array(keys, np.int64), seconds, False, video.is_damaged)


def _check_length(frames: int) -> None:
    if frames > MAX_FRAMES:
        raise UnreadableContainer(f"a video that has more than the limit of {MAX_FRAMES:,} frames")


def _sampled(seconds: Doubles, fps: float) -> Indices:
    """The number of the first frame at or after each multiple of 1 / `fps`; of all frames for 0."""
    if fps == 0:
        return np.arange(len(seconds))
    ticks = np.floor((seconds + _ROUNDED_SECONDS) * fps)
    return np.flatnonzero(np.diff(ticks, prepend=-1))


class _FrameCursor:
    """Decodes onwards where it can, and else from the wanted frame's key frame."""

    def __init__(self, place: Location) -> None:
        self._place = place
        self._video: _OpenVideo | None = None
        self._packets: Iterator[Any] = iter(())
        self._frames: Iterator[tuple[int, VideoFrame]] = iter(())
        self._held: tuple[int, VideoFrame] | None = None
        self._number = -1
        self._latest_key = _NEVER
        """Of the packets that the decoder has been given."""
        self._can_jump = True
        self._turn: _Turn | None = None

    def read(self, member: Member) -> bytes:
        try:
            pixels = self._pixels(member)
        except UnreadableContainer as error:
            raise UnreadableImage(str(error)) from None
        if pixels is None:
            raise UnreadableImage(f"the video {self._place.name} is damaged at this frame")
        return uncompressed_file(pixels)

    def _pixels(self, member: Member) -> Pixels | None:
        """None for a damaged frame."""
        number, key, tag, timed = member.numbers
        is_next = number == self._number + 1 and self._held is not None
        is_ahead = number >= self._number and (key <= self._latest_key or not self._can_jump)
        if not is_next and not is_ahead:
            self._start_at(key if self._can_jump else None, bool(timed))
        self._number = number
        while self._held:
            held_key, frame = self._held
            if frame.pts == tag:
                self._turn = self._turn or _turn_of(frame)
                return _upright(_rgb(frame), self._turn)
            if held_key > key or (timed and (frame.pts or 0) > tag):
                break
            self._held = next(self._frames, None)
        return None

    def _start_at(self, key: int | None, timed: bool) -> None:
        """Without a `key`, at the start of the file."""
        first = None
        if key is not None and timed:
            first = self._seek(key)
        elif key is not None and key > self._latest_key:
            first = self._skip_to(key)
        if first is None or not self._video:
            self._video = _OpenVideo(self._place)
            self._packets = self._video.packets(timed=timed)
            first = next(self._packets, None) if key is None else self._skip_to(key)
        self._video.decoder.flush_buffers()
        self._latest_key = _NEVER
        self._frames = self._video.decode(self._noting_keys(chain([first], self._packets) if first else ()))
        self._held = next(self._frames, None)
        is_whole = self._held[1].pict_type != _PREDICTED if self._held else self._video.is_damaged
        if key is not None and first and not first.is_discard and not is_whole:
            # With intra refresh a key frame is no whole picture, and every frame needs all those before it.
            self._can_jump = False
            self._start_at(None, timed)

    def _seek(self, key: int) -> Any:
        """The key frame's packet, or None. Some formats land late, so the second try aims a second early."""
        import av

        self._video = video = self._video or _OpenVideo(self._place)
        for target in (key, key - int(1 / video.stream.time_base)):
            try:
                video.file.seek(target, stream=video.stream)
            except av.FFmpegError:
                continue
            self._packets = video.packets(timed=True)
            if packet := self._skip_to(key):
                return packet
        return None

    def _skip_to(self, key: int) -> Any:
        packet = next((p for p in self._packets if p.is_keyframe and p.pts >= key), None)
        return packet if packet and packet.pts == key else None

    def _noting_keys(self, packets: Iterable[Any]) -> Iterator[Any]:
        for packet in packets:
            if packet.is_keyframe:
                self._latest_key = packet.pts
            yield packet


@dataclass(frozen=True)
class _Turn:
    """What makes a stored frame upright."""

    swaps_axes: bool = False
    column_step: int = 1
    row_step: int = 1


def _turn_of(frame: "VideoFrame") -> _Turn:
    """The display matrix sends the point (x, y) to (a x + c y, b x + d y)."""
    if (matrix := frame.side_data.get("DISPLAYMATRIX")) is None:
        return _Turn()
    a, b, _, c, d = struct.unpack_from("=5i", bytes(matrix))
    swaps_axes = abs(b) > abs(a)
    across, down = (c, b) if swaps_axes else (a, d)
    return _Turn(swaps_axes, -1 if across < 0 else 1, -1 if down < 0 else 1)


def _upright(pixels: Pixels, turn: _Turn) -> Pixels:
    swapped = pixels.swapaxes(0, 1) if turn.swaps_axes else pixels
    return np.ascontiguousarray(swapped[:: turn.row_step, :: turn.column_step])


def _rgb(frame: "VideoFrame") -> Pixels:
    """Bit-exact, since a picture is known by its pixels and must be the same on every processor."""
    from av.video.reformatter import Interpolation

    exact = Interpolation.BILINEAR | Interpolation.ACCURATE_RND | Interpolation.BITEXACT
    pixels = frame.to_ndarray(format="rgb24", interpolation=exact | Interpolation.FULL_CHR_H_INT, threads=1)
    return np.asarray(pixels, np.uint8)


_cursors = Cursors(_FrameCursor)
