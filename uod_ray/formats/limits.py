"""How much input is too much. Each limit lies above what real collections hold."""

MIB = 2**20

MAX_FILE_BYTES = 512 * MIB
"""An image, or a file that describes a whole collection. COCO's train2017 labels take 448 MiB."""

MAX_SMALL_FILE_BYTES = 16 * MIB
"""The labels of one image, a list of class names, or settings."""

MAX_JPEG_PIXELS = 250_000_000
"""A JPEG is reduced while it is decoded, so it may be larger than other images."""

MAX_PIXELS = 120_000_000
MAX_DECODED_BYTES = 1024 * MIB
"""All bands of an image, in their own number type."""

MAX_TILED_PIXELS = 2_000_000_000
"""A TIFF above `MAX_PIXELS` is read by tiles. COCO's RLE could not hold the masks of a much larger one."""
MAX_SEGMENT_BYTES = 256 * MIB
"""One of its tiles or strips, decoded."""

MAX_MEMBERS = 1_000_000
MAX_ZIP_INDEX_BYTES = 256 * MIB
MAX_UNPACKED_BYTES = 1024 * MIB
MAX_UNPACKED_RATIO = 20
"""An archive may unpack to `MAX_UNPACKED_BYTES`, or to so many times its own size if that is more."""

MAX_XML_ELEMENTS = 500_000
MAX_BOXES_PER_IMAGE = 10_000
MAX_HOLES_PER_IMAGE = 1_000
MAX_CVAT_BYTES = 64 * MIB
MAX_CLASS_LIST_BYTES = MIB

MAX_LABEL_PACKING = 100
"""Above `MAX_SMALL_FILE_BYTES`, the labels in an archive may unpack to so many times its size."""
