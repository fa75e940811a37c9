"""What a file is, by its suffix or by its first bytes: an image, an archive, a video and so on."""

import re

from uod_ray.errors import InputError

SIGNATURE_BYTES = 512

IMAGE = "an image"
TAR = "a tar archive"
ZIP = "a zip archive"
VIDEO = "a video"
RAW = "a camera RAW file"
COMPRESSED = "a compressed file"
"""By its first bytes alone, a compressed tar cannot be told from other compressed data."""
OTHER = "not a picture"
"""Labels, documents and the like, which are passed over without a word."""

SUFFIXES = (
    *(".jpg", ".jpeg", ".jpe", ".jfif", ".jif", ".mpo", ".png", ".apng", ".webp", ".bmp", ".gif"),
    *(".tif", ".tiff", ".btf", ".heic", ".heif", ".hif", ".avif", ".jp2", ".j2k", ".j2c", ".jpf", ".jpx"),
    *(".ppm", ".pgm", ".pbm", ".pnm"),
)
FORMATS = {
    "JPEG": rb"\xff\xd8\xff",
    "PNG": rb"\x89PNG\r\n\x1a\n",
    "WEBP": rb"RIFF....WEBP",
    "TIFF": rb"II[*+]\0|MM\0[*+]",
    "BMP": rb"BM.{12}[\x0c\x28\x34\x38\x40\x6c\x7c]\0\0\0",
    "GIF": rb"GIF8[79]a",
    "AVIF": rb"....ftyp(?:.{4}){0,5}avi[fs]",
    "HEIC": rb"....ftyp(?:hei[cxms]|hev[cxms]|mif1|msf1)",
    "JPEG2000": rb"\0\0\0\x0cjP  \r\n\x87\n|\xff\x4f\xff\x51",
    "PPM": rb"P[1-6](?:\s|#[^\n]*\n)+\d+(?:\s|#[^\n]*\n)+\d+\s",
}
"""The signatures of the image formats that are read."""

_CONVERT = "convert it to JPEG, PNG or TIFF"
_ADVICE = {VIDEO: "give its name a video's suffix", COMPRESSED: "unpack it"}

# Each kind has its suffixes, and its signature if it has one. A container's source has its suffixes.
_KINDS: dict[str, tuple[str, bytes | None]] = {
    RAW: (
        "dng cr2 cr3 crw nef nrw arw srf sr2 raf orf rw2 rwl pef srw x3f 3fr fff "
        "iiq erf kdc dcr mrw mef mos gpr raw",
        rb"II\*\0.{4}CR\x02|....ftypcrx |II.{4}HEAPCCDR|FUJIFILMCCD-RAW|IIR[OS]|MMOR|IIU\0|FOVb|\0MRM",
    ),
    "a DICOM file": ("dcm dicom ima", rb".{128}DICM"),
    "a JPEG XL image": ("jxl", rb"\xff\x0a|\0\0\0\x0cJXL "),
    "a JPEG XR image": ("jxr wdp hdp", rb"II\xbc"),
    "a Photoshop image": ("psd psb", rb"8BPS"),
    "a GIMP or Krita image": ("xcf kra ora", rb"gimp xcf "),
    "an OpenEXR image": ("exr", rb"\x76\x2f\x31\x01"),
    "a Radiance HDR image": ("hdr rgbe", rb"#\?(?:RADIANCE|RGBE)"),
    "a FITS image": ("fits fit fts", rb"SIMPLE  ="),
    "a TGA image": ("tga", None),
    "a PCX image": ("pcx", None),
    "a QOI image": ("qoi", rb"qoif"),
    "a PAM or PFM image": ("pam pfm", rb"P7\nWIDTH|P[Ff]\n\d+ \d+\n"),
    "an SGI or Sun raster image": ("sgi rgb ras", rb"\x59\xa6\x6a\x95"),
    "an X bitmap": ("xbm xpm", None),
    "an icon": ("ico icns cur", None),
    "a texture": ("dds ktx ktx2", rb"DDS \x7c"),
    "a vector drawing": ("svg svgz eps ai wmf emf", None),
    "a PDF document": ("pdf", rb"%PDF-"),
    "a medical volume": ("nii nii.gz nrrd mha mhd", None),
    "a microscope image": ("czi nd2 lif oib oir vsi svs ndpi mrxs scn dm3 dm4 mrc", None),
    "a map raster": ("ecw sid ntf nitf", None),
    VIDEO: (
        "",
        rb"\0...(?:ftyp(?!M4[AB] )|moov|mdat)|RIFF....AVI |\x1a\x45\xdf\xa3|FLV\x01|\x30\x26\xb2\x75"
        rb"|\0\0\x01[\xba\xb3]|G[\0\x40].{186}G.{187}G",
    ),
    TAR: ("", rb".{257}ustar"),
    ZIP: ("", rb"PK\x03\x04|PK\x05\x06"),
    "a 7z archive": ("7z", rb"7z\xbc\xaf\x27\x1c"),
    "a RAR archive": ("rar cbr", rb"Rar!\x1a\x07"),
    "a disk image or cabinet archive": ("iso dmg cab cpio", None),
    COMPRESSED: ("gz bz2 xz zst tzst lz4 lz lzma", rb"\x1f\x8b\x08|BZh[1-9]|\xfd7zXZ\0|\x28\xb5\x2f\xfd"),
    OTHER: (
        "txt xml json jsonl csv tsv yaml yml toml ini cfg md rst log cls names cache db "
        "sqlite ds_store py ipynb sh js css xmp aae tfw jgw prj npy npz pkl pt pth onnx "
        "safetensors h5 mat idx crc md5 sha256 html htm doc docx xls xlsx ppt pptx odt ods odp jar whl "
        "mp3 wav flac m4a json.gz jsonl.gz csv.gz txt.gz gitignore gitattributes gitkeep partial",
        None,
    ),
}
_BY_SUFFIX = {suffix[1:]: IMAGE for suffix in SUFFIXES} | {
    suffix: kind for kind, (suffixes, _) in _KINDS.items() for suffix in suffixes.split()
}
_PLAIN_NAMES = {"readme", "license", "licence", "copying", "makefile", "_success", "sha256sums", "md5sums"}


class UnreadableImage(InputError):
    """The file cannot be used as an image. The text says why, without naming the file."""


def kind_of_name(name: str) -> str | None:
    """What a file's suffix says that it is, or None. A download's query, as in `a.jpg?w=100`, is left out."""
    base = name.rpartition("/")[2].lower()
    stem, dot, suffix = base.rpartition(".")
    kind = _BY_SUFFIX.get(suffix) if dot else OTHER if base in _PLAIN_NAMES else None
    if kind == COMPRESSED:
        return _BY_SUFFIX.get(f"{stem.rpartition('.')[2]}.{suffix}", kind)
    return kind_of_name(base.partition("?")[0]) if kind is None and "?" in base else kind


def kind_of_content(head: bytes) -> str | None:
    """What a file's first `SIGNATURE_BYTES` say that it is, or None."""
    # A tar starts with a member's name, which may spell any signature, and Canon's RAW is a TIFF.
    for kind in (TAR, RAW):
        if _starts(head, _KINDS[kind][1]):
            return kind
    if image_format(head):
        return IMAGE
    return next((kind for kind, (_, signature) in _KINDS.items() if _starts(head, signature)), None)


def image_format(head: bytes) -> str | None:
    """The readable image format that a file's first `SIGNATURE_BYTES` announce, or None."""
    return next((name for name, signature in FORMATS.items() if _starts(head, signature)), None)


def why_not_read(kind: str) -> str:
    """The reason to give for a file of this kind, with what to do about it."""
    advice = _ADVICE.get(kind, "unpack it" if kind.endswith("archive") else _CONVERT)
    return f"{kind}, which is not read: {advice}"


def _starts(head: bytes, signature: bytes | None) -> bool:
    return signature is not None and re.match(signature, head, re.DOTALL) is not None
