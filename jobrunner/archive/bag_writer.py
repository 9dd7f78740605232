"""Writes a BagIt bag (RFC 8493) into a zip file, a member at a time."""

from __future__ import annotations

import hashlib
import stat
import time
import zipfile
from collections.abc import Iterable, Mapping

PAYLOAD = "data/"
CHECKSUMS = "manifest-sha256.txt"
TAG_CHECKSUMS = "tagmanifest-sha256.txt"


class BagWriter:
    """Adds members to a zip file, and keeps their checksums."""

    def __init__(self, archive: zipfile.ZipFile, folder: str) -> None:
        """Begin a bag in one `folder`, so that unzipping it scatters nothing."""
        self._zip = archive
        self._folder = folder
        self._checksums: dict[str, str] = {}
        self._payload_bytes = 0

    def add(self, name: str, chunks: Iterable[bytes], size: int, *, deflate: bool = True) -> str:
        """Add a member, and return its SHA-256. `size` only decides whether zip64 is needed."""
        member = zipfile.ZipInfo(f"{self._folder}/{name}", time.localtime()[:6])
        member.file_size = size
        member.compress_type = zipfile.ZIP_DEFLATED if deflate else zipfile.ZIP_STORED
        member.external_attr = (stat.S_IFREG | 0o644) << 16
        digest = hashlib.sha256()
        with self._zip.open(member, "w") as file:
            for chunk in chunks:
                digest.update(chunk)
                file.write(chunk)
        self._payload_bytes += member.file_size if name.startswith(PAYLOAD) else 0
        self._checksums[name] = digest.hexdigest()
        return self._checksums[name]

    def add_text(self, name: str, text: str) -> None:
        """Add a member of UTF-8 text."""
        content = text.encode(errors="replace")
        self.add(name, [content], len(content))

    def finish(self, labels: Mapping[str, str]) -> None:
        """Add the files that make it a bag. Each label's value is one line."""
        payload = [name for name in self._checksums if name.startswith(PAYLOAD)]
        labels = {
            **labels,
            "Bagging-Date": time.strftime("%Y-%m-%d"),
            "Payload-Oxum": f"{self._payload_bytes}.{len(payload)}",
        }
        self.add_text("bagit.txt", "BagIt-Version: 1.0\nTag-File-Character-Encoding: UTF-8\n")
        self.add_text("bag-info.txt", "".join(f"{k}: {value}\n" for k, value in labels.items()))
        self._add_checksums(CHECKSUMS, payload)
        self._add_checksums(TAG_CHECKSUMS, self._checksums.keys() - payload)

    def _add_checksums(self, name: str, members: Iterable[str]) -> None:
        # Two blanks suit both BagIt and `sha256sum -c`.
        self.add_text(name, "".join(f"{self._checksums[m]}  {m}\n" for m in sorted(members)))
