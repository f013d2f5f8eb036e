"""These libraries for XML and PDF open files in C, so each call that takes a path has a probe."""

from pytest_hermetic_filesystem._rows import PathProbe

LXML = tuple(
    PathProbe(f"lxml.{target}", operation, argument, bytes_are_paths=True)
    for target, operation, argument in (
        ("etree:parse", "read", "source"),
        ("etree:parseid", "read", "source"),
        ("etree:canonicalize", "read", "*, from_file"),
        ("etree:iterparse.__init__", "read", "self, source"),
        ("etree:ElementTree.__new__", "read", "*, file"),
        ("etree:_ElementTree.parse", "read", "self, source"),
        ("etree:_ElementTree.write", "write", "self, file"),
        ("etree:_ElementTree.write_c14n", "write", "self, file"),
        ("etree:_XSLTResultTree.write_output", "write", "self, file"),
        ("etree:xmlfile.__init__", "write", "self, output_file"),
        ("etree:DTD.__init__", "read", "self, file"),
        ("etree:RelaxNG.__init__", "read", "*, file"),
        ("etree:XMLSchema.__init__", "read", "*, file"),
        ("objectify:parse", "read", "f"),
    )
)


def _unless_streamed(
    self: object, filename: object = None, stream: object = None, *_: object, **__: object
) -> str | None:
    """Beside a stream, the name only tells the format."""
    return "read" if stream is None else None


PYMUPDF = (
    PathProbe("pymupdf:Document.__init__", _unless_streamed, "self, filename"),
    PathProbe("pymupdf:Document.save", "write", "self, filename"),
    # A Pixmap whose `__init__` was refused would fail again in its `__del__`.
    PathProbe("pymupdf.mupdf:fz_new_image_from_file", "read"),
    PathProbe("pymupdf:Pixmap.save", "write", "self, filename"),
)

PYPDFIUM2 = (PathProbe("pypdfium2._helpers.document:PdfDocument.__init__", "read", "self, input"),)
